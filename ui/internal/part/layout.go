// Package part has the pieces that screens are made of. They know nothing of backups.
package part

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/layout"
	"fyne.io/fyne/v2/widget"
)

// The gaps between things.
const (
	Tight float32 = 3
	Near  float32 = 8
	Apart float32 = 14
	Edge  float32 = 20
)

// A Box makes a widget of other objects. Embed it, and call Hold.
type Box struct {
	widget.BaseWidget
	content fyne.CanvasObject
}

// Hold sets what self, the widget that embeds the box, shows.
func (b *Box) Hold(self fyne.Widget, content fyne.CanvasObject) {
	b.content = content
	b.ExtendBaseWidget(self)
}

// CreateRenderer implements fyne.Widget.
func (b *Box) CreateRenderer() fyne.WidgetRenderer { return widget.NewSimpleRenderer(b.content) }

func (b *Box) held() fyne.CanvasObject { return b.content }

// Children returns what is directly inside one of this package's objects.
func Children(o fyne.CanvasObject) []fyne.CanvasObject {
	switch o := o.(type) {
	case *fyne.Container:
		return o.Objects
	case *container.Scroll:
		return []fyne.CanvasObject{o.Content}
	case interface{ held() fyne.CanvasObject }:
		return []fyne.CanvasObject{o.held()}
	}
	return nil
}

// line lays its objects out down or across. One of them may take the spare room.
type line struct {
	across bool
	gap    float32
	grow   fyne.CanvasObject
}

// Column stacks objects, each as high as it needs to be at the column's width.
func Column(gap float32, objects ...fyne.CanvasObject) *fyne.Container {
	return newLine(false, gap, objects)
}

// Row puts objects side by side, centred in its height.
func Row(gap float32, objects ...fyne.CanvasObject) *fyne.Container {
	return newLine(true, gap, objects)
}

type growing struct{ fyne.CanvasObject }

// Grow marks the object of a Row or Column that takes the spare room.
func Grow(o fyne.CanvasObject) fyne.CanvasObject { return growing{o} }

// Space pushes what follows it to the far end of a Row or Column.
func Space() fyne.CanvasObject { return Grow(layout.NewSpacer()) }

func newLine(across bool, gap float32, objects []fyne.CanvasObject) *fyne.Container {
	l := line{across: across, gap: gap}
	for i, o := range objects {
		if marked, ok := o.(growing); ok {
			l.grow, objects[i] = marked.CanvasObject, marked.CanvasObject
		}
	}
	return &fyne.Container{Layout: l, Objects: objects}
}

func (l line) MinSize(objects []fyne.CanvasObject) fyne.Size {
	along, breadth := -l.gap, float32(0)
	for _, o := range objects {
		if o.Visible() {
			size := l.turn(o.MinSize())
			along += size.Width + l.gap
			breadth = max(breadth, size.Height)
		}
	}
	return l.turn(fyne.NewSize(max(along, 0), breadth))
}

// turn swaps a size's width and height in a column, so that the width is always along the line.
func (l line) turn(s fyne.Size) fyne.Size {
	if l.across {
		return s
	}
	return fyne.NewSize(s.Height, s.Width)
}

func (l line) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	if !l.across { // Text that wraps knows its height only once it has its width.
		for _, o := range objects {
			if o.Visible() && o.Size().Width != size.Width {
				o.Resize(fyne.NewSize(size.Width, o.MinSize().Height))
			}
		}
	}
	spare, at := max(l.turn(size).Width-l.turn(l.MinSize(objects)).Width, 0), float32(0)
	for _, o := range objects {
		if !o.Visible() {
			continue
		}
		extent := l.turn(o.MinSize()).Width
		if o == l.grow {
			extent += spare
		}
		if l.across {
			// Twice, since the first gives wrapping text its width, and so changes its least height.
			o.Resize(fyne.NewSize(extent, o.MinSize().Height))
			o.Resize(fyne.NewSize(extent, o.MinSize().Height))
			o.Move(fyne.NewPos(at, (size.Height-o.Size().Height)/2))
		} else {
			o.Resize(fyne.NewSize(size.Width, extent))
			o.Move(fyne.NewPos(0, at))
		}
		at += extent + l.gap
	}
}

// Pad leaves a margin round an object.
func Pad(vertical, horizontal float32, o fyne.CanvasObject) *fyne.Container {
	return container.New(layout.NewCustomPaddedLayout(vertical, vertical, horizontal, horizontal), o)
}

// Pair puts two objects side by side, at the same size.
func Pair(left, right fyne.CanvasObject) *fyne.Container {
	return container.NewGridWithColumns(2,
		container.New(layout.NewCustomPaddedLayout(0, 0, 0, 5), left), container.New(layout.NewCustomPaddedLayout(0, 0, 5, 0), right))
}

// Sized gives an object a least size.
func Sized(width, height float32, o fyne.CanvasObject) *fyne.Container {
	return container.NewStack(container.NewGridWrap(fyne.NewSize(width, height), layout.NewSpacer()), o)
}

// centred keeps its object to a width that is easy to read, in the middle.
type centred struct{ widest float32 }

// Centred keeps an object from growing wider than widest.
func Centred(widest float32, o fyne.CanvasObject) *fyne.Container {
	return container.New(centred{widest}, o)
}

func (centred) MinSize(objects []fyne.CanvasObject) fyne.Size { return objects[0].MinSize() }

func (c centred) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	width := min(size.Width, c.widest)
	objects[0].Resize(fyne.NewSize(width, size.Height))
	objects[0].Move(fyne.NewPos((size.Width-width)/2, 0))
}

// Page is a column that scrolls.
func Page(objects ...fyne.CanvasObject) *container.Scroll {
	return container.NewVScroll(Centred(860, Pad(Edge, Edge, Column(Apart, objects...))))
}

// Show shows or hides an object.
func Show(o fyne.CanvasObject, visible bool) {
	if o.Visible() == visible {
		return
	}
	if visible {
		o.Show()
	} else {
		o.Hide()
	}
	Rearrange()
}

// Fill replaces what a container holds.
func Fill(c *fyne.Container, objects ...fyne.CanvasObject) {
	c.Objects = objects
	c.Refresh()
	Rearrange()
}

// arranging says that a Rearrange is on its way. Only the window's goroutine uses it.
var arranging bool

// Rearrange has the windows laid out again, once, after the changes under way.
// Fyne does that itself only where a least size changes, which hiding may not do.
func Rearrange() {
	if arranging {
		return
	}
	arranging = true
	fyne.Do(func() {
		arranging = false
		for _, w := range fyne.CurrentApp().Driver().AllWindows() {
			for _, root := range append([]fyne.CanvasObject{w.Content()}, w.Canvas().Overlays().List()...) {
				arrange(root) // The first pass settles the widths, and the second the heights.
				arrange(root)
			}
		}
	})
}

func arrange(o fyne.CanvasObject) {
	if o == nil || !o.Visible() {
		return
	}
	switch o := o.(type) {
	case *fyne.Container:
		if o.Layout != nil {
			o.Layout.Layout(o.Objects, o.Size())
		}
	case *container.Scroll:
		if want := fyne.NewSize(o.Size().Width, max(o.Size().Height, o.Content.MinSize().Height)); want != o.Content.Size() {
			o.Content.Resize(want)
			o.Refresh()
		}
	}
	for _, child := range Children(o) {
		arrange(child)
	}
}
