package part

import (
	"image/color"
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/driver/desktop"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"
)

// A Button answers to Enter as well as Space, and has a ring while it has the focus.
type Button struct {
	widget.Button
	ringed bool
}

// NewButton returns an ordinary button.
func NewButton(label string, tapped func()) *Button {
	b := &Button{Button: widget.Button{Text: label, OnTapped: tapped}}
	b.ExtendBaseWidget(b)
	return b
}

// Primary marks the button that most people want.
func (b *Button) Primary() *Button { return b.weighted(widget.HighImportance) }

// Risky marks a button that takes something away.
func (b *Button) Risky() *Button { return b.weighted(widget.DangerImportance) }

// Quiet leaves the button without a background.
func (b *Button) Quiet() *Button { return b.weighted(widget.LowImportance) }

func (b *Button) weighted(importance widget.Importance) *Button {
	b.Importance = importance
	return b
}

// With gives the button an icon.
func (b *Button) With(icon fyne.Resource) *Button {
	b.Icon = icon
	return b
}

// Set changes the label. A button without one is hidden.
func (b *Button) Set(label string) {
	if label != b.Text {
		b.SetText(label)
		Rearrange()
	}
	Show(b, label != "")
}

// Allow enables or disables the button.
func (b *Button) Allow(allowed bool) {
	if allowed && b.Disabled() {
		b.Enable()
	} else if !allowed && !b.Disabled() {
		b.Disable()
	}
}

// TypedKey implements fyne.Focusable.
func (b *Button) TypedKey(key *fyne.KeyEvent) {
	if !escaped(b, key) && b.Visible() && (isEnter(key) || key.Name == fyne.KeySpace) {
		b.Tapped(nil)
	}
}

// FocusGained implements fyne.Focusable.
func (b *Button) FocusGained() {
	b.ringed = true
	b.Button.FocusGained()
	reveal(b)
}

// FocusLost implements fyne.Focusable.
func (b *Button) FocusLost() {
	b.ringed = false
	b.Button.FocusLost()
}

// CreateRenderer implements fyne.Widget.
func (b *Button) CreateRenderer() fyne.WidgetRenderer {
	r := ringRenderer{b.Button.CreateRenderer(), b, &canvas.Rectangle{FillColor: color.Transparent, StrokeWidth: 2, CornerRadius: theme.InputRadiusSize()}}
	r.Refresh()
	return r
}

type ringRenderer struct {
	fyne.WidgetRenderer
	button *Button
	ring   *canvas.Rectangle
}

func (r ringRenderer) Objects() []fyne.CanvasObject {
	return append(slices.Clip(r.WidgetRenderer.Objects()), r.ring)
}

func (r ringRenderer) MinSize() fyne.Size {
	if r.button.Text == "" {
		return r.WidgetRenderer.MinSize()
	}
	return r.WidgetRenderer.MinSize().AddWidthHeight(10, 0)
}

func (r ringRenderer) Layout(size fyne.Size) {
	r.WidgetRenderer.Layout(size)
	r.ring.Resize(size)
}

func (r ringRenderer) Refresh() {
	r.ring.StrokeColor = theme.Color(theme.ColorNameForeground)
	r.ring.Hidden = !r.button.ringed
	r.ring.Refresh()
	r.WidgetRenderer.Refresh()
}

// An Entry is a field that Tab always leaves, and that lets the window's shortcuts through.
type Entry struct{ widget.Entry }

// NewEntry returns a field of one line.
func NewEntry(placeholder string) *Entry {
	e := &Entry{}
	e.PlaceHolder = placeholder
	e.Wrapping = fyne.TextWrap(fyne.TextTruncateClip)
	e.ExtendBaseWidget(e)
	return e
}

// NewArea returns a field of several lines.
func NewArea(placeholder string, lines int) *Entry {
	e := NewEntry(placeholder)
	e.MultiLine, e.Wrapping = true, fyne.TextWrapBreak // Wrapping by word misplaces a space that is typed at the end of a line.
	e.SetMinRowsVisible(lines)
	return e
}

// AcceptsTab implements fyne.Tabbable.
func (*Entry) AcceptsTab() bool { return false }

// TypedKey implements fyne.Focusable.
func (e *Entry) TypedKey(key *fyne.KeyEvent) {
	if !escaped(e, key) {
		e.Entry.TypedKey(key)
	}
}

// TypedShortcut implements fyne.Shortcutable.
func (e *Entry) TypedShortcut(s fyne.Shortcut) {
	e.Entry.TypedShortcut(s)
	if _, custom := s.(*desktop.CustomShortcut); custom {
		if window, ok := canvasOf(e).(interface{ TypedShortcut(fyne.Shortcut) }); ok {
			window.TypedShortcut(s)
		}
	}
}

// FocusGained implements fyne.Focusable.
func (e *Entry) FocusGained() {
	e.Entry.FocusGained()
	reveal(e)
}

// A Check is a box to tick.
type Check struct{ widget.Check }

// NewCheck returns a box with its label.
func NewCheck(label string, checked bool) *Check {
	c := &Check{widget.Check{Text: label, Checked: checked}}
	c.ExtendBaseWidget(c)
	return c
}

// Set ticks or clears the box without calling OnChanged.
func (c *Check) Set(checked bool) {
	c.Checked = checked
	c.Refresh()
}

// TypedKey implements fyne.Focusable.
func (c *Check) TypedKey(key *fyne.KeyEvent) { escaped(c, key) }

// FocusGained implements fyne.Focusable.
func (c *Check) FocusGained() {
	c.Check.FocusGained()
	reveal(c)
}

// An Option is a value, with the words for it.
type Option[T comparable] struct {
	Label string
	Value T
}

// A Choice picks one of a few values.
type Choice[T comparable] struct {
	widget.Select
	options []Option[T]
	// OnPicked is called when the user picks a value.
	OnPicked func(T)
}

// NewChoice returns a choice of options, whose labels must differ.
func NewChoice[T comparable](options ...Option[T]) *Choice[T] {
	c := &Choice[T]{}
	c.ExtendBaseWidget(c)
	c.PlaceHolder = " "
	c.OnChanged = func(string) {
		if c.OnPicked != nil {
			c.OnPicked(c.Value())
		}
	}
	c.Offer(options)
	return c
}

// Offer replaces the options.
func (c *Choice[T]) Offer(options []Option[T]) {
	c.options, c.Options = slices.Clone(options), nil
	for _, o := range options {
		c.Options = append(c.Options, o.Label)
	}
}

// Set shows a value without calling OnPicked. One that is not offered is added, under the given label.
func (c *Choice[T]) Set(value T, otherwise string) {
	i := slices.IndexFunc(c.options, func(o Option[T]) bool { return o.Value == value })
	if i < 0 {
		i = len(c.options)
		c.Offer(append(c.options, Option[T]{otherwise, value}))
	}
	c.Selected = c.options[i].Label
	c.Refresh()
}

// Value returns what is picked.
func (c *Choice[T]) Value() (value T) {
	if i := c.SelectedIndex(); i >= 0 {
		value = c.options[i].Value
	}
	return value
}

// TypedKey implements fyne.Focusable.
func (c *Choice[T]) TypedKey(key *fyne.KeyEvent) {
	if !escaped(c, key) {
		c.Select.TypedKey(key)
	}
}

// FocusGained implements fyne.Focusable.
func (c *Choice[T]) FocusGained() {
	c.Select.FocusGained()
	reveal(c)
}

// Field puts a label over a control.
func Field(label string, control ...fyne.CanvasObject) *fyne.Container {
	return Column(Tight+2, append([]fyne.CanvasObject{Strong(label)}, control...)...)
}
