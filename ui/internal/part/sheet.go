package part

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"

	"kith/ui/internal/look"
)

const sheetWidth = 560

// A Sheet is a question or a form that covers the window until it is closed.
type Sheet struct {
	Box
	canvas fyne.Canvas
	body   fyne.CanvasObject
	scroll *container.Scroll
	// OnClosed is called however the sheet is closed.
	OnClosed func()
	closed   bool
}

// Open shows a sheet with a button that closes it, and then the given ones. The
// focus starts in its first field, or else on that button, which is always harmless.
func Open(c fyne.Canvas, title string, body fyne.CanvasObject, dismiss string, buttons ...fyne.CanvasObject) *Sheet {
	s := &Sheet{canvas: c, body: Pad(Tight, Edge, body)}
	s.scroll = container.NewVScroll(s.body)
	cancel := NewButton(dismiss, s.Close)
	footer := Row(Near, append([]fyne.CanvasObject{Space(), cancel}, buttons...)...)
	panel := Panel(Pad(Edge, 0, Column(Apart-Tight, Pad(0, Edge, Heading(title).Clipped()), Grow(s.scroll), Pad(0, Edge, footer))))
	s.Hold(s, container.NewStack(NewSurface(look.Scrim, 0), container.New(sheetLayout{s}, panel)))
	c.Overlays().Add(s)
	s.Resize(c.Size())
	Rearrange()
	FocusFirst(c, body, cancel)
	return s
}

// Close takes the sheet away, and any that are over it.
func (s *Sheet) Close() {
	if s.closed {
		return
	}
	s.closed = true
	s.canvas.Overlays().Remove(s)
	if s.OnClosed != nil {
		s.OnClosed()
	}
}

// CloseTop closes the sheet that is in front, if there is one.
func CloseTop(c fyne.Canvas) {
	if s, ok := c.Overlays().Top().(*Sheet); ok {
		s.Close()
	}
}

// sheetLayout makes the panel as high as its body needs, as far as the window allows.
type sheetLayout struct{ sheet *Sheet }

func (sheetLayout) MinSize([]fyne.CanvasObject) fyne.Size { return fyne.Size{} }

func (l sheetLayout) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	panel, width := objects[0], min(sheetWidth, size.Width-2*Near)
	panel.Resize(fyne.NewSize(width, max(panel.Size().Height, panel.MinSize().Height)))
	height := panel.MinSize().Height - l.sheet.scroll.MinSize().Height + max(l.sheet.body.MinSize().Height, l.sheet.scroll.MinSize().Height) + 1
	panel.Resize(fyne.NewSize(width, min(height, size.Height-2*Near)))
	panel.Move(fyne.NewPos((size.Width-width)/2, (size.Height-panel.Size().Height)/2))
}
