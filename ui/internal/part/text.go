package part

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"
)

// Text is words without a margin. They wrap, and are never read as markup. Empty text takes no room.
type Text struct {
	Box
	label *widget.Label
}

// Body is ordinary text.
func Body(text string) *Text {
	t := &Text{label: &widget.Label{Text: text, Wrapping: fyne.TextWrapWord}}
	t.Hold(t, Pad(-theme.InnerPadding(), -theme.InnerPadding(), t.label))
	t.Hidden = text == ""
	return t
}

// Strong is bold text.
func Strong(text string) *Text {
	t := Body(text)
	t.label.TextStyle.Bold = true
	return t
}

// Muted is text that matters less.
func Muted(text string) *Text {
	t := Body(text)
	t.label.Importance = widget.LowImportance
	return t
}

// Title heads a screen.
func Title(text string) *Text { return Strong(text).sized(theme.SizeNameHeadingText) }

// Heading heads a part of one.
func Heading(text string) *Text { return Strong(text).sized(theme.SizeNameSubHeadingText) }

// Small is muted text in small print.
func Small(text string) *Text { return Muted(text).sized(theme.SizeNameCaptionText) }

func (t *Text) sized(size fyne.ThemeSizeName) *Text {
	t.label.SizeName = size
	return t
}

// Clipped keeps the text to one line, which ends in … if it must.
func (t *Text) Clipped() *Text {
	t.label.Wrapping, t.label.Truncation = fyne.TextWrapOff, fyne.TextTruncateEllipsis
	return t
}

// Whole keeps the text to one line, and asks for all the width that takes.
func (t *Text) Whole() *Text {
	t.label.Wrapping = fyne.TextWrapOff
	return t
}

// Aligned sets where the text stands in its width.
func (t *Text) Aligned(to fyne.TextAlign) *Text {
	t.label.Alignment = to
	return t
}

// Set changes the words.
func (t *Text) Set(text string) {
	if text != t.label.Text {
		t.label.SetText(text)
		Show(t, text != "")
		Rearrange()
	}
}
