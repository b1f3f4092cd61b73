// Package screen has what the window shows, a file for each screen. Screens ask
// the service and show its answers, and decide nothing about backups.
package screen

import (
	"net/url"
	"path/filepath"
	"strings"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Env is what every screen works with.
type Env struct {
	Link   *link.Link
	Canvas fyne.Canvas
	// Home is the folder in which kith keeps everything.
	Home string
	// Take opens the screen on which the user can take a step.
	Take func(words.Step)
}

// A Screen is one page of the window.
type Screen interface {
	fyne.CanvasObject
	// Update is called with each new view while the screen is shown.
	Update(link.View)
}

// report returns the callback for a call that has nothing to show unless it fails.
func report[R any](e Env, notice *part.Notice) func(R, error) {
	return func(_ R, err error) {
		e.Link.Refresh()
		if !failed(notice, err) {
			notice.Clear()
		}
	}
}

// failed shows an error, if there is one.
func failed(notice *part.Notice, err error) bool {
	if err != nil {
		notice.Say(look.Bad, words.Error(err))
	}
	return err != nil
}

// openButton opens a file or folder in the user's own program for it.
func openButton(label, path string, notice *part.Notice) *part.Button {
	return part.NewButton(label, func() {
		location := &url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}
		if fyne.CurrentApp().OpenURL(location) != nil {
			notice.Say(look.Warn, "No program here can open it. You will find it at "+words.Path(api.Text(path)))
		}
	})
}

// copyButton puts text on the clipboard, and says that it has.
func copyButton(label string, text func() string) *part.Button {
	b := part.NewButton(label, nil).Primary()
	b.OnTapped = func() {
		fyne.CurrentApp().Clipboard().SetContent(text())
		b.Set("Copied")
	}
	return b
}

// confirm asks before a destructive action.
func (e Env) confirm(title, question, verb string, yes func()) {
	var sheet *part.Sheet
	sheet = part.Open(e.Canvas, title, part.Body(question), "Cancel", part.NewButton(verb, func() {
		sheet.Close()
		yes()
	}).Risky())
}

// problemsButton leads to a list of paths, each with what went wrong.
func (e Env) problemsButton(title string, problems []api.Problem) *part.Button {
	return part.NewButton("See which", func() { e.showProblems(title, problems) })
}

func (e Env) showProblems(title string, problems []api.Problem) {
	detail := part.NewNotice()
	list := part.NewList(func() int { return len(problems) }, func() (fyne.CanvasObject, func(int)) {
		name := part.Strong("…").Clipped()
		path := part.Small("…").Clipped()
		reason := part.Body("…").Clipped()
		return part.Pad(part.Tight, part.Near, part.Column(0, name, reason, path)), func(i int) {
			name.Set(words.Base(problems[i].Path).String())
			path.Set(words.Path(problems[i].Path))
			reason.Set(words.Problem(problems[i]))
		}
	})
	list.OnOpen = func(i int) { detail.Say(look.Idle, words.Path(problems[i].Path)+"\n"+words.Problem(problems[i])) }
	part.Open(e.Canvas, title, part.Column(part.Near, part.Panel(part.Sized(0, 240, list)), detail), "Close")
}

// titleBar is a screen's title, with its main buttons.
func titleBar(title string, buttons ...fyne.CanvasObject) fyne.CanvasObject {
	return part.Sized(0, 36, part.Row(part.Near, append([]fyne.CanvasObject{part.Grow(part.Title(title).Clipped())}, buttons...)...))
}

// explained is a row with a name, what it means, and its controls.
func explained(name string, meaning *part.Text, controls ...fyne.CanvasObject) *fyne.Container {
	return part.Row(part.Apart, append([]fyne.CanvasObject{part.Grow(part.Column(part.Tight, part.Strong(name), meaning))}, controls...)...)
}
