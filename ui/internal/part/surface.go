package part

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"kith/ui/internal/look"
)

// A Surface is a rectangle whose colour follows the theme.
type Surface struct {
	Box
	shape      *canvas.Rectangle
	fill, edge fyne.ThemeColorName
}

// NewSurface returns a surface with corners of the given radius.
func NewSurface(fill fyne.ThemeColorName, radius float32) *Surface {
	s := &Surface{shape: &canvas.Rectangle{CornerRadius: radius}, fill: fill}
	s.Hold(s, s.shape)
	return s
}

func (s *Surface) outlined(edge fyne.ThemeColorName, width float32) *Surface {
	s.edge, s.shape.StrokeWidth = edge, width
	return s
}

// SetFill changes the colour.
func (s *Surface) SetFill(fill fyne.ThemeColorName) {
	if fill != s.fill {
		s.fill = fill
		s.Refresh()
	}
}

// CreateRenderer implements fyne.Widget.
func (s *Surface) CreateRenderer() fyne.WidgetRenderer {
	r := surfaceRenderer{s.Box.CreateRenderer(), s}
	r.Refresh()
	return r
}

type surfaceRenderer struct {
	fyne.WidgetRenderer
	*Surface
}

func (r surfaceRenderer) MinSize() fyne.Size { return fyne.Size{} }

func (r surfaceRenderer) Refresh() {
	r.shape.FillColor = theme.Color(r.fill)
	if r.edge != "" {
		r.shape.StrokeColor = theme.Color(r.edge)
	}
	r.shape.Refresh()
}

// Panel sets an object off from the page.
func Panel(o fyne.CanvasObject) *fyne.Container {
	return container.NewStack(NewSurface(look.Card, 10).outlined(theme.ColorNameSeparator, 1), o)
}

// Card is a column on a panel.
func Card(objects ...fyne.CanvasObject) *fyne.Container {
	return Panel(Pad(Apart, Apart, Column(Near, objects...)))
}

// A Picture is an icon of a set size.
type Picture struct {
	Box
	icon *widget.Icon
}

// NewPicture returns a square picture.
func NewPicture(r fyne.Resource, side float32) *Picture {
	p := &Picture{icon: widget.NewIcon(r)}
	p.Hold(p, container.NewGridWrap(fyne.NewSquareSize(side), p.icon))
	return p
}

// Set changes the picture.
func (p *Picture) Set(r fyne.Resource) {
	if p.icon.Resource == nil || p.icon.Resource.Name() != r.Name() {
		p.icon.SetResource(r)
	}
}

// Empty fills the place of a list that has nothing in it.
func Empty(icon fyne.Resource, texts ...*Text) *fyne.Container {
	column := Column(Near, container.NewCenter(NewPicture(theme.NewDisabledResource(icon), 44)))
	for _, text := range texts {
		column.Add(text.Aligned(fyne.TextAlignCenter))
	}
	return Pad(2*Edge, Edge, column)
}

// A Notice tells of something where it happened. It takes no room until it has something to say.
type Notice struct {
	Box
	tint    *Surface
	badge   *Picture
	text    *Text
	actions *fyne.Container
}

// NewNotice returns a silent notice.
func NewNotice() *Notice {
	n := &Notice{tint: NewSurface(look.Idle.Tint(), 8), badge: NewPicture(nil, 20), text: Body(""), actions: Row(Near)}
	n.Hold(n, container.NewStack(n.tint, Pad(10, 12, Row(10, n.badge, Grow(n.text), n.actions))))
	n.Hidden = true
	return n
}

// Say shows a message, with buttons for what can be done next.
func (n *Notice) Say(tone look.Tone, text string, actions ...fyne.CanvasObject) {
	n.tint.SetFill(tone.Tint())
	n.badge.Set(tone.Badge())
	n.text.Set(text)
	Fill(n.actions, actions...)
	Show(n, true)
	fyne.Do(func() { reveal(n) }) // By then it has its place.
}

// Clear takes the message away.
func (n *Notice) Clear() { Show(n, false) }

// A Bar shows a share of a whole.
type Bar struct {
	Box
	share   float32
	upright bool
	fill    *Surface
}

// NewBar returns an empty bar that fills from the left.
func NewBar() *Bar {
	b := &Bar{fill: NewSurface(theme.ColorNamePrimary, 4)}
	b.Hold(b, container.NewStack(NewSurface(theme.ColorNameButton, 4), container.New(barLayout{b}, b.fill)))
	return b
}

// NewPillar returns a bar for a chart, which fills from the bottom.
func NewPillar() *Bar {
	b := &Bar{fill: NewSurface(theme.ColorNamePrimary, 3), upright: true}
	b.Hold(b, container.New(barLayout{b}, b.fill))
	return b
}

// Set fills the bar to part of whole. Any part above nothing can be seen.
func (b *Bar) Set(part, whole int64) {
	share := float32(0)
	if part > 0 && whole > 0 {
		share = min(max(float32(part)/float32(whole), 0.02), 1)
	}
	if share != b.share {
		b.share = share
		b.Refresh()
	}
}

// SetFill changes the colour of the filled part.
func (b *Bar) SetFill(fill fyne.ThemeColorName) { b.fill.SetFill(fill) }

type barLayout struct{ *Bar }

func (barLayout) MinSize([]fyne.CanvasObject) fyne.Size { return fyne.NewSize(8, 8) }

func (l barLayout) Layout(_ []fyne.CanvasObject, size fyne.Size) {
	filled := fyne.NewSize(size.Width*l.share, size.Height)
	if l.upright {
		filled = fyne.NewSize(size.Width, size.Height*l.share)
	}
	l.fill.Resize(filled)
	l.fill.Move(fyne.NewPos(0, size.Height-filled.Height))
}

// Rows shows one row for each item of a short list. It reuses its rows, so that an
// update does not take the focus away.
type Rows[T any] struct {
	*fyne.Container
	create func() (fyne.CanvasObject, func(T))
	fills  []func(T)
}

// NewRows takes a container, and a function that makes a row and the way to fill it.
func NewRows[T any](in *fyne.Container, create func() (fyne.CanvasObject, func(T))) *Rows[T] {
	in.Hidden = true
	return &Rows[T]{Container: in, create: create}
}

// Set shows the items.
func (r *Rows[T]) Set(items []T) {
	for len(r.fills) < len(items) {
		row, fill := r.create()
		r.Objects = append(r.Objects, row)
		r.fills = append(r.fills, fill)
		Rearrange()
	}
	for i, row := range r.Objects {
		Show(row, i < len(items))
		if i < len(items) {
			r.fills[i](items[i])
		}
	}
	Show(r.Container, len(items) > 0)
}
