package part

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"
)

// A List shows any number of rows, and makes only those that can be seen.
type List struct {
	widget.List
	// OnOpen hears of a click or Enter, OnMark of Space, and OnBack of Backspace.
	OnOpen, OnMark func(row int)
	OnBack         func()
	marking        bool
}

type listRow struct {
	Box
	fill func(int)
}

// NewList takes a function that makes a row and the way to fill it.
func NewList(length func() int, create func() (fyne.CanvasObject, func(row int))) *List {
	l := &List{}
	l.Length, l.HideSeparators = length, true
	l.CreateItem = func() fyne.CanvasObject {
		content, fill := create()
		row := &listRow{fill: fill}
		row.Hold(row, content)
		return row
	}
	l.UpdateItem = func(i int, o fyne.CanvasObject) {
		if row, ok := o.(*listRow); ok && i < length() {
			row.fill(i)
			arrange(row)
		}
	}
	l.OnSelected = func(i int) {
		if c := canvasOf(l); c != nil { // A click does not focus a list that has been extended.
			c.Focus(l)
		}
		l.UnselectAll()
		if l.marking && l.OnMark != nil {
			l.OnMark(i)
		} else if l.OnOpen != nil {
			l.OnOpen(i)
		}
	}
	l.ExtendBaseWidget(l)
	return l
}

// TypedKey implements fyne.Focusable.
func (l *List) TypedKey(key *fyne.KeyEvent) {
	switch {
	case escaped(l, key):
	case key.Name == fyne.KeyBackspace && l.OnBack != nil:
		l.OnBack()
	case isEnter(key) || key.Name == fyne.KeySpace:
		l.marking = key.Name == fyne.KeySpace
		l.List.TypedKey(&fyne.KeyEvent{Name: fyne.KeySpace})
		l.marking = false
	default:
		l.List.TypedKey(key)
	}
}

// A Tick is a box to tick inside a list's row. It takes no focus, as the list has that.
type Tick struct {
	Box
	picture  *Picture
	OnTapped func()
}

// NewTick returns a box that is not ticked.
func NewTick() *Tick {
	t := &Tick{picture: NewPicture(theme.CheckButtonIcon(), 20)}
	t.Hold(t, Pad(Near, Near, t.picture))
	return t
}

// Set ticks or clears the box.
func (t *Tick) Set(ticked bool) {
	if ticked {
		t.picture.Set(theme.NewPrimaryThemedResource(theme.CheckButtonCheckedIcon()))
	} else {
		t.picture.Set(theme.NewDisabledResource(theme.CheckButtonIcon()))
	}
}

// Tapped implements fyne.Tappable.
func (t *Tick) Tapped(*fyne.PointEvent) { t.OnTapped() }
