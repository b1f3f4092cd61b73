package part

import (
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
)

// Fyne gives a key only to the widget that has the focus, and does not scroll to
// that widget. The controls of this package make up for both with these functions.

func canvasOf(o fyne.CanvasObject) fyne.Canvas { return fyne.CurrentApp().Driver().CanvasForObject(o) }

func isEnter(key *fyne.KeyEvent) bool { return key.Name == fyne.KeyReturn || key.Name == fyne.KeyEnter }

// escaped passes Escape on to the window, and reports whether the key was that.
func escaped(o fyne.CanvasObject, key *fyne.KeyEvent) bool {
	if key.Name != fyne.KeyEscape {
		return false
	}
	if c := canvasOf(o); c != nil && c.OnTypedKey() != nil {
		c.OnTypedKey()(key)
	}
	return true
}

// reveal scrolls until an object can be seen.
func reveal(o fyne.CanvasObject) {
	c := canvasOf(o)
	if c == nil {
		return
	}
	root := c.Overlays().Top()
	if root == nil {
		root = c.Content()
	}
	top := float32(0)
	for _, step := range pathUp(root, o) {
		if scroll, ok := step.(*container.Scroll); ok {
			top -= scroll.Content.Position().Y
			lowest := top + o.Size().Height + Edge - scroll.Size().Height
			if y := max(min(max(scroll.Offset.Y, lowest), top-Edge), 0); y != scroll.Offset.Y {
				scroll.ScrollToOffset(fyne.NewPos(0, y))
			}
			return
		}
		top += step.Position().Y
	}
}

// pathUp returns target and all that it is inside of, up to root. It is nil if target is not in root.
func pathUp(root, target fyne.CanvasObject) []fyne.CanvasObject {
	if root == target {
		return []fyne.CanvasObject{root}
	}
	for _, child := range Children(root) {
		if path := pathUp(child, target); path != nil {
			return append(path, root)
		}
	}
	return nil
}

// FocusFirst gives the focus to the first of an object's fields or, if it has none, to fallback.
func FocusFirst(c fyne.Canvas, in fyne.CanvasObject, fallback fyne.Focusable) {
	for queue := []fyne.CanvasObject{in}; len(queue) > 0; {
		o := queue[0]
		queue = queue[1:]
		if !o.Visible() {
			continue
		}
		if entry, ok := o.(*Entry); ok {
			c.Focus(entry)
			return
		}
		queue = slices.Concat(Children(o), queue)
	}
	if fallback != nil {
		c.Focus(fallback)
	}
}
