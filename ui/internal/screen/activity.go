package screen

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// happeningsAtOnce is how many more are shown each time.
const happeningsAtOnce = 25

// Activity tells what has happened, and which files were skipped and why.
type Activity struct {
	part.Box
	env           Env
	happenings    []api.Happening
	shown, serial int
	rows          *part.Rows[api.Happening]
	empty         fyne.CanvasObject
	more          *part.Button
	notice        *part.Notice
}

// NewActivity returns the screen.
func NewActivity(e Env) *Activity {
	a := &Activity{env: e, shown: happeningsAtOnce, notice: part.NewNotice(),
		empty: part.Empty(theme.ListIcon(), part.Heading("Nothing has happened yet"), part.Muted("Backups, restores and checks appear here."))}
	a.rows = part.NewRows(part.Column(part.Near), a.row)
	a.more = part.NewButton("Show earlier", func() {
		a.shown += happeningsAtOnce
		a.show()
	})
	a.empty.Hide()
	a.more.Hide()
	a.Hold(a, part.Page(titleBar("Activity"), a.notice, a.empty, a.rows.Container, part.Row(0, a.more)))
	return a
}

// Update implements Screen.
func (a *Activity) Update(v link.View) {
	if v.Serial == a.serial {
		return
	}
	a.serial = v.Serial
	link.Call(a.env.Link, api.Activity, api.None{}, func(happenings []api.Happening, err error) {
		if v.Serial == a.serial && !failed(a.notice, err) {
			a.notice.Clear()
			a.happenings = happenings
			a.show()
		}
	})
}

func (a *Activity) show() {
	a.rows.Set(a.happenings[:min(len(a.happenings), a.shown)])
	part.Show(a.empty, len(a.happenings) == 0)
	part.Show(a.more, len(a.happenings) > a.shown)
}

func (a *Activity) row() (fyne.CanvasObject, func(api.Happening)) {
	var problems []api.Problem
	badge, message, when := part.NewPicture(nil, 20), part.Body(""), part.Small("")
	which := part.NewButton("See which", func() { a.env.showProblems("What was left out, and why", problems) })
	return part.Panel(part.Pad(10, part.Apart, part.Row(part.Apart, badge, part.Grow(part.Column(0, message, when)), which))), func(h api.Happening) {
		tone := look.Good
		problems = h.Problems
		if h.Failed {
			tone = look.Bad
		} else if len(problems) > 0 {
			tone = look.Warn
		}
		badge.Set(tone.Badge())
		message.Set(words.Happening(h))
		when.Set(words.Capital(words.When(h.Time)))
		part.Show(which, len(problems) > 0)
	}
}
