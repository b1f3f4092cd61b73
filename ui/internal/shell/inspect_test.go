package shell

import (
	"flag"
	"fmt"
	"image/color"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/ui/internal/look"
	"kith/ui/internal/part"
)

var gallery = flag.String("gallery", "", "save a picture of each screen that is inspected, light and dark, in this `folder`")

// A shade is a theme that is always light, or always dark.
type shade struct {
	fyne.Theme
	variant fyne.ThemeVariant
}

func (s shade) Color(name fyne.ThemeColorName, _ fyne.ThemeVariant) color.Color {
	return s.Theme.Color(name, s.variant)
}

// jargon matches whole words, since an invitation or an address may spell anything by chance.
var jargon = regexp.MustCompile(`(?i)\b(chunk|claim|mediator|multiaddr|snapshot)(s|ed|ess)?\b|` + "`|\\s--[a-z]|%!")

// inspect checks that what is on show fits the window and is free of jargon.
func (u *user) inspect(name string) {
	u.t.Helper()
	u.drain()
	prose := slices.DeleteFunc(u.lines(), func(line string) bool { return line == "claim" || line == "chunk" }) // A phrase may have these.
	if word := jargon.FindString(strings.Join(prose, "\n")); word != "" {
		u.t.Errorf("%s says %q:\n%s", name, word, u.text())
	}
	if size := u.window.Content().MinSize(); size.Width > 800 || size.Height > 560 {
		u.t.Errorf("%s needs a window of %v", name, size)
	}
	u.fits(name, u.front())
	if *gallery != "" {
		u.photograph(name+"-dark", theme.VariantDark, fyne.NewSize(1100, 720))
		u.photograph(name+"-light", theme.VariantLight, fyne.NewSize(800, 560))
	}
}

// fits checks that each part has the room that it needs, inside the part that holds it.
func (u *user) fits(name string, o fyne.CanvasObject) {
	switch o.(type) {
	case *part.Text, *part.Picture: // What they hold is meant to overhang.
		return
	}
	_, scrolls := o.(*container.Scroll)
	for _, child := range part.Children(o) {
		if !child.Visible() {
			continue
		}
		end, least := child.Position().Add(child.Size()), child.MinSize()
		if end.X > o.Size().Width+1 || !scrolls && end.Y > o.Size().Height+1 || least.Height > child.Size().Height+1 {
			u.t.Errorf("%s clips a %T of %v, which ends at %v in %v", name, child, least, end, o.Size())
		}
		u.fits(name, child)
	}
}

func (u *user) photograph(name string, v fyne.ThemeVariant, size fyne.Size) {
	u.Settings().SetTheme(shade{look.Theme(), v})
	u.window.Resize(size)
	for _, root := range append([]fyne.CanvasObject{u.window.Content()}, u.window.Canvas().Overlays().List()...) {
		walk(root, fyne.CanvasObject.Refresh)
	}
	part.Rearrange()
	u.drain()
	f, err := os.Create(filepath.Join(*gallery, fmt.Sprintf("%s.png", name)))
	if err != nil {
		u.t.Fatal(err)
	}
	defer f.Close()
	if err := png.Encode(f, u.window.Canvas().Capture()); err != nil {
		u.t.Fatal(err)
	}
}
