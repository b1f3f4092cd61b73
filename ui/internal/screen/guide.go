package screen

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// A Guide fills the window with one step at a time. It leads through the first
// run, or through writing down the phrase for a user who put that off.
type Guide struct {
	part.Box
	env  Env
	page *fyne.Container
	// done ends the guide, with where to go next.
	done func(words.Step)
	// steps is how many there are, or zero if they are not counted.
	steps int
	// add takes dropped folders, in the step that asks for folders.
	add func(path string, ticked bool)
	// Untouched says that the user has not gone past the first step.
	Untouched bool
}

// NewGuide returns a guide with no step yet.
func NewGuide(e Env, done func(words.Step)) *Guide {
	w := &Guide{env: e, page: container.NewStack(), done: done}
	w.Hold(w, w.page)
	return w
}

// step shows a page with a button to go back or leave, which may be nil, and one to go on.
func (w *Guide) step(number int, title string, body []fyne.CanvasObject, back, next *part.Button) {
	w.Untouched = false
	count := part.Muted("").Whole()
	if w.steps > 0 {
		count.Set(fmt.Sprintf("Step %d of %d", number, w.steps))
	}
	footer := part.Row(part.Near, count, part.Space())
	if back != nil {
		footer.Add(back)
	}
	footer.Add(next.Primary())
	content := part.Column(part.Apart, append([]fyne.CanvasObject{part.Title(title)}, body...)...)
	part.Fill(w.page, part.Centred(660, part.Column(0,
		part.Grow(container.NewVScroll(part.Pad(part.Edge+part.Near, part.Edge, content))), part.Pad(part.Apart, part.Edge, footer))))
	part.FocusFirst(w.env.Canvas, content, next)
}

// Welcome begins the first run.
func (w *Guide) Welcome() {
	choices := part.Column(part.Near)
	var first *part.Button
	for _, way := range ways {
		b := part.NewButton(way.title, func() { w.askSetup(way) })
		if first == nil {
			first = b.Primary()
		}
		choices.Add(part.Card(part.Row(part.Apart, part.Sized(200, 0, b), part.Grow(part.Muted(way.meaning)))))
	}
	part.Fill(w.page, container.NewVScroll(part.Centred(660, part.Pad(2*part.Edge, part.Edge, part.Column(part.Apart,
		container.NewCenter(part.NewPicture(look.Icon, 88)),
		part.Title("Welcome to kith").Aligned(fyne.TextAlignCenter),
		part.Body("kith keeps locked copies of your files on the computers of people you trust, and theirs on yours. Together, those computers are a swarm.").Aligned(fyne.TextAlignCenter),
		part.Pad(part.Near, 0, choices))))))
	w.env.Canvas.Focus(first)
	w.Untouched = true
}

// WritePhrase begins at the step that shows the phrase, and ends after its check.
func (w *Guide) WritePhrase(phrase string) { w.showPhrase(phrase, func() { w.done(words.NoStep) }) }

// Add ticks dropped folders, if the guide is asking for folders.
func (w *Guide) Add(paths []string) {
	for _, path := range paths {
		if w.add != nil {
			w.add(path, true)
		}
	}
}

// askFolders is the last step, which starts the first backup.
func (w *Guide) askFolders() {
	var paths []string
	ticks, list, notice := map[string]*part.Check{}, part.Column(0), part.NewNotice()
	none := part.Muted("No folders yet. Add one, or drop it on this window.")
	w.add = func(path string, ticked bool) {
		if ticks[path] == nil {
			ticks[path] = part.NewCheck("", false)
			paths = append(paths, path)
			part.Fill(list, append(list.Objects, part.Row(0, ticks[path], part.Grow(part.Body(words.Path(api.Text(path))).Clipped())))...)
		}
		ticks[path].Set(ticked || ticks[path].Checked)
		part.Show(none, false)
	}
	link.Go(w.env.Link, usualFolders, func(found []string, _ error) {
		for _, path := range found {
			w.add(path, slices.Contains(usualNames[:2], filepath.Base(path)))
		}
	})
	unshared := part.NewCheck("Keep them unshared", false)
	begin := func() {
		var folders []api.Folder
		for _, path := range paths {
			if ticks[path].Checked {
				folders = append(folders, api.Folder{Path: api.Text(path), Unshared: unshared.Checked})
			}
		}
		if len(folders) == 0 {
			notice.Say(look.Warn, "Tick or add at least one folder.")
			return
		}
		link.Go(w.env.Link, addFolders(folders), func(_ api.None, err error) {
			if !failed(notice, err) {
				w.done(words.NoStep)
			}
		})
	}
	another := part.NewButton("Add a folder", func() { w.env.pickFolder("Add a folder", func(path string) { w.add(path, true) }) }).With(theme.ContentAddIcon())
	w.step(5, "Choose what to keep safe", []fyne.CanvasObject{
		part.Body("kith backs these up now, and then every day."), part.Card(none, list, part.Row(0, another)), notice,
		part.Column(0, unshared, part.Small(unsharedMeaning)),
	}, part.NewButton("Later", func() { w.done(words.NoStep) }), part.NewButton("Start the backup", begin))
}

// usualNames are offered if they exist. The first two are ticked.
var usualNames = []string{"Documents", "Pictures", "Desktop", "Music", "Videos", "Movies"}

func usualFolders(context.Context, api.Transport) (found []string, _ error) {
	for _, name := range usualNames {
		path := filepath.Join(userFolder(), name)
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			found = append(found, path)
		}
	}
	return found, nil
}
