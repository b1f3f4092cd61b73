package look

import (
	"bytes"
	_ "embed"
	"fmt"
	"image"
	"image/png"

	"fyne.io/fyne/v2"
	"github.com/fyne-io/oksvg"
	"github.com/srwiley/rasterx"
)

//go:embed icon.svg
var iconSVG []byte

// Icon is kith's own.
var Icon fyne.Resource = fyne.NewStaticResource("kith.svg", iconSVG)

// A Tone is a kind of state. Each has a shape as well as a colour.
type Tone int

// The tones.
const (
	Idle Tone = iota
	Off
	Busy
	Good
	Warn
	Bad
)

// shapes has no strokes, since Fyne does not scale their width.
var shapes = [...]string{
	Idle: disc("#7A768C") + `<g fill="#FFFFFF"><circle cx="24" cy="14" r="3.2"/><rect x="21.4" y="20.5" width="5.2" height="16"/></g>`,
	Off:  disc("#7A768C") + `<rect x="13" y="21.5" width="22" height="5" fill="#FFFFFF"/>`,
	Busy: disc("#6E5EDB") + `<g fill="#FFFFFF"><circle cx="13" cy="24" r="3.5"/><circle cx="24" cy="24" r="3.5"/><circle cx="35" cy="24" r="3.5"/></g>`,
	Good: disc("#25935A") + `<path d="M11.5 25.5 L15 22 L21 28 L33.5 14.5 L37 18 L21 35 Z" fill="#FFFFFF"/>`,
	Warn: `<path d="M20.5 5 Q24 0 27.5 5 L46.5 38 Q49 44 43 44 H5 Q-1 44 1.5 38 Z" fill="#EBA417"/>` +
		`<g fill="#33240A"><rect x="21.6" y="15" width="4.8" height="15"/><circle cx="24" cy="36" r="3"/></g>`,
	Bad: `<path d="M15 2 H33 L46 15 V33 L33 46 H15 L2 33 V15 Z" fill="#D2423B"/>` +
		`<path d="M17 13.5 L24 20.5 L31 13.5 L34.5 17 L27.5 24 L34.5 31 L31 34.5 L24 27.5 L17 34.5 L13.5 31 L20.5 24 L13.5 17 Z" fill="#FFFFFF"/>`,
}

func disc(fill string) string { return `<circle cx="24" cy="24" r="22" fill="` + fill + `"/>` }

// Tint is the colour behind something in this tone.
func (t Tone) Tint() fyne.ThemeColorName { return fyne.ThemeColorName(fmt.Sprint("kith.tint", int(t))) }

// Badge is the tone's sign.
func (t Tone) Badge() fyne.Resource {
	return fyne.NewStaticResource(fmt.Sprintf("badge%d.svg", t),
		[]byte(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 48 48" width="48" height="48">`+shapes[t]+`</svg>`))
}

// TrayIcon is kith's icon with the tone's badge on it, as a PNG, since trays take no SVG.
func (t Tone) TrayIcon() fyne.Resource {
	const side, badge = 64, 38
	picture := image.NewRGBA(image.Rect(0, 0, side, side))
	draw := func(svg fyne.Resource, at, size float64) {
		if icon, err := oksvg.ReadIconStream(bytes.NewReader(svg.Content())); err == nil { // They are all our own.
			icon.SetTarget(at, at, size, size)
			icon.Draw(rasterx.NewDasher(side, side, rasterx.NewScannerGV(side, side, picture, picture.Bounds())), 1)
		}
	}
	draw(Icon, 0, side-8)
	draw(t.Badge(), side-badge, badge)
	var out bytes.Buffer
	_ = png.Encode(&out, picture) // Writing to memory does not fail.
	return fyne.NewStaticResource(fmt.Sprintf("tray%d.png", t), out.Bytes())
}
