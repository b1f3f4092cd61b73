package part

import (
	"testing"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/test"
)

func TestAnAreaKeepsWhatIsTypedWhereverItsLinesEnd(t *testing.T) {
	const typed = "label segment guard join bread"
	for width := float32(100); width < 200; width += 2 {
		area := NewArea("", 3)
		test.WidgetRenderer(area)
		area.Resize(fyne.NewSize(width, 120))
		if test.Type(area, typed); area.Text != typed {
			t.Fatalf("at a width of %v it has %q", width, area.Text)
		}
	}
}
