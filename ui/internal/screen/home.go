package screen

import (
	"context"
	"slices"
	"time"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Home says whether the files are safe, and what to do if not.
type Home struct {
	part.Box
	env              Env
	tint             *part.Surface
	badge            *part.Picture
	headline, detail *part.Text
	step, accept     *part.Button

	backups               *fyne.Container
	last, next, keptBy    *part.Text
	drill                 *part.Text
	backUp, pause, cancel *part.Button
	gauges                *part.Rows[api.Progress]
	notice                *part.Notice
	contents              *fyne.Container
	folders               *part.Rows[api.Folder]
	reminders             *part.Rows[words.Message]
	// These are about the last backup that was started from this screen: it is still
	// running, a pause cut it short so that it starts again on resuming, or it failed.
	running, cutShort, failed bool
	// lastBackup is the one on show. A newer one makes the notice out of date.
	lastBackup time.Time
}

// NewHome returns the screen.
func NewHome(e Env) *Home {
	h := &Home{env: e, tint: part.NewSurface(look.Idle.Tint(), 12), badge: part.NewPicture(nil, 56), headline: part.Title(""), detail: part.Body(""),
		step: part.NewButton("", nil), accept: part.NewButton("", nil),
		last: part.Body(""), next: part.Body(""), keptBy: part.Body(""), drill: part.Small(""), notice: part.NewNotice()}
	h.backUp = part.NewButton("Back up now", h.BackUp).With(theme.UploadIcon()).Primary()
	h.pause = part.NewButton("Pause", h.TogglePause)
	h.cancel = part.NewButton("Cancel", func() { link.Call(e.Link, api.Cancel, api.None{}, report[api.None](e, h.notice)) })
	h.gauges = part.NewRows(part.Column(part.Near), func() (fyne.CanvasObject, func(api.Progress)) {
		g := newGauge()
		return g, g.show
	})
	h.reminders = part.NewRows(part.Column(part.Near), h.reminderRow)

	verdict := container.NewStack(h.tint, part.Pad(part.Edge, part.Edge,
		part.Row(part.Edge, h.badge, part.Grow(part.Column(part.Near, h.headline, h.detail, part.Row(part.Near, h.step, h.accept))))))
	fact := func(name string, value *part.Text) fyne.CanvasObject {
		return part.Column(part.Tight, part.Small(name), value)
	}
	h.backups = part.Panel(part.Pad(part.Apart, part.Apart, part.Column(part.Apart,
		container.NewGridWithColumns(3, fact("Last backup", h.last), fact("Next backup", h.next), fact("Copies on", h.keptBy)),
		h.drill, h.gauges.Container, part.Row(part.Near, h.backUp, h.pause, h.cancel), h.notice)))
	h.folders = part.NewRows(part.Column(part.Near), func() (fyne.CanvasObject, func(api.Folder)) {
		name, state := part.Body("").Clipped(), part.Muted("").Whole()
		return part.Row(part.Near, part.NewPicture(folderIcon(), 20), part.Grow(name), state), func(f api.Folder) {
			name.Set(words.Base(f.Path).String())
			state.Set(lastBackup(f))
		}
	})
	h.contents = part.Card(part.Small("What is backed up"), h.folders.Container)
	h.Hold(h, part.Page(verdict, h.backups, h.reminders.Container, h.contents))
	return h
}

func (h *Home) reminderRow() (fyne.CanvasObject, func(words.Message)) {
	badge, headline, detail := part.NewPicture(nil, 24), part.Strong(""), part.Muted("")
	step, accept := part.NewButton("", nil), part.NewButton("", nil)
	text := part.Grow(part.Column(part.Tight, headline, detail))
	return part.Card(part.Row(part.Apart, badge, text, part.Column(part.Near, step, accept))), func(m words.Message) {
		badge.Set(m.Tone.Badge())
		headline.Set(m.Headline)
		detail.Set(m.Detail)
		h.offer(step, accept, m)
	}
}

// offer sets two buttons to a message's next step and its acceptance. A button with nothing to do is
// hidden.
func (h *Home) offer(step, accept *part.Button, m words.Message) {
	step.OnTapped = func() { h.env.Take(m.Step) }
	step.Set(string(m.Step))
	accept.OnTapped = func() { h.askToAccept(m.Acceptance) }
	accept.Set(m.Acceptance.Label)
}

func (h *Home) askToAccept(a words.Acceptance) {
	h.env.confirm(a.Question, a.Consequence, "Accept it", func() {
		link.Call(h.env.Link, api.Accept, api.AcceptRequest{Paths: []api.Text{a.Path}}, report[api.AcceptResult](h.env, h.notice))
	})
}

// Update implements Screen.
func (h *Home) Update(v link.View) {
	m := words.Verdict(v)
	h.tint.SetFill(m.Tone.Tint())
	h.badge.Set(m.Tone.Badge())
	h.headline.Set(m.Headline)
	h.detail.Set(m.Detail)
	h.offer(h.step, h.accept, m)
	h.reminders.Set(words.Reminders(v))
	h.folders.Set(v.Folders)
	part.Show(h.backups, v.Loaded)
	part.Show(h.contents, v.Loaded && len(v.Folders) > 0)

	folderFailed := slices.ContainsFunc(v.Folders, func(f api.Folder) bool { return f.Failure != "" })
	if !v.Status.LastBackup.Equal(h.lastBackup) || h.failed && folderFailed { // The verdict says it too.
		h.notice.Clear()
	}
	h.lastBackup = v.Status.LastBackup
	last := "None yet"
	if !v.Status.LastBackup.IsZero() {
		last = words.Capital(words.When(v.Status.LastBackup))
	}
	h.last.Set(last)
	h.next.Set(words.NextBackup(v))
	h.keptBy.Set(keepers(v.Status.Members))
	h.drill.Set(words.LastDrill(v.Status.LastDrill))
	part.Show(h.drill, v.Status.LastDrill != nil)
	h.gauges.Set(slices.DeleteFunc(slices.Clone(v.State.Running), func(p api.Progress) bool { return p.Stage == api.Checking }))

	backingUp := v.State.BackingUp || h.running
	h.backUp.Allow(!backingUp && len(v.Folders) > 0)
	part.Show(h.cancel, backingUp)
	h.pause.Set(PauseLabel(v))
}

// PauseLabel says what TogglePause would do.
func PauseLabel(v link.View) string {
	if v.State.Paused {
		return "Resume"
	}
	return "Pause"
}

func keepers(members []api.Member) string {
	var names []api.Text
	for _, m := range members {
		if !m.Self && m.HoldsForMe > 0 {
			names = append(names, m.Name)
		}
	}
	slices.Sort(names)
	if len(names) == 0 {
		return "No other computer yet"
	}
	return words.Names(names)
}

// BackUp backs up all the folders. It leaves the sending to the service, which can pause it.
func (h *Home) BackUp() {
	if h.running {
		return
	}
	h.running, h.cutShort, h.failed = true, false, false
	h.notice.Clear()
	link.Call(h.env.Link, api.Backup, api.BackupRequest{NoWait: true}, func(_ api.BackupResult, err error) {
		h.running = false
		h.env.Link.Refresh()
		switch {
		case api.CodeOf(err) != api.Interrupted:
			h.failed = failed(h.notice, err)
		case !h.cutShort:
			h.notice.Say(look.Idle, "Cancelled. The next backup carries on from where this one stopped.")
		}
	})
	h.Update(h.env.Link.View())
}

// TogglePause pauses backups and sending, or resumes them.
func (h *Home) TogglePause() {
	if h.env.Link.View().State.Paused {
		link.Call(h.env.Link, api.Resume, api.None{}, func(_ api.State, err error) {
			if !failed(h.notice, err) && h.cutShort {
				h.BackUp()
			}
		})
		return
	}
	mustCancel := h.running
	h.cutShort = mustCancel
	link.Go(h.env.Link, func(ctx context.Context, service api.Transport) (api.None, error) {
		if _, err := api.Pause.Call(ctx, service, api.PauseRequest{}); err != nil || !mustCancel {
			return api.None{}, err
		}
		return api.Cancel.Call(ctx, service, api.None{}) // Pause itself stops only scheduled work.
	}, report[api.None](h.env, h.notice))
}
