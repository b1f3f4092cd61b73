// Package look is kith's appearance: its colours, its icon and the badges of its states.
package look

import (
	"image/color"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
)

// The colours that kith adds to Fyne's.
const (
	Card    fyne.ThemeColorName = "kith.card"
	Sidebar fyne.ThemeColorName = "kith.sidebar"
	Scrim   fyne.ThemeColorName = "kith.scrim"
	// Muted is for text that matters less. Fyne draws such text as if disabled.
	Muted = theme.ColorNameDisabled
	// Accent is kith's own colour, and Caution marks what falls short in a chart.
	Accent  = theme.ColorNamePrimary
	Caution = theme.ColorNameWarning
)

// palette has each colour as 0xRRGGBBAA, for light and then for dark. Text has a
// contrast of 4.5 or more with what it stands on.
var palette = map[fyne.ThemeColorName][2]uint32{
	theme.ColorNameBackground:          {0xFAF9FCFF, 0x1B1A21FF},
	theme.ColorNameForeground:          {0x211F2BFF, 0xECEAF4FF},
	theme.ColorNamePrimary:             {0x5B4BC4FF, 0xA99DF7FF},
	theme.ColorNameForegroundOnPrimary: {0xFFFFFFFF, 0x17122EFF},
	theme.ColorNameError:               {0xB9302BFF, 0xFF958CFF},
	theme.ColorNameForegroundOnError:   {0xFFFFFFFF, 0x2E0F0CFF},
	theme.ColorNameButton:              {0xE9E7F2FF, 0x393745FF},
	theme.ColorNameDisabledButton:      {0xF3F2F6FF, 0x26252DFF},
	theme.ColorNameFocus:               {0x5B4BC433, 0xA99DF740},
	theme.ColorNameSelection:           {0x5B4BC42B, 0xA99DF738},
	theme.ColorNameInputBackground:     {0xF1EFF7FF, 0x302E3AFF},
	theme.ColorNameInputBorder:         {0x8E8A9EFF, 0x7C788CFF},
	theme.ColorNamePlaceHolder:         {0x666276FF, 0xA8A4B8FF},
	theme.ColorNameSeparator:           {0xE3E1EBFF, 0x35333FFF},
	theme.ColorNameOverlayBackground:   {0xFFFFFFFF, 0x25242DFF},
	theme.ColorNameMenuBackground:      {0xFFFFFFFF, 0x302E3AFF},
	Muted:                              {0x625E72FF, 0xACA8BCFF},
	Card:                               {0xFFFFFFFF, 0x25242DFF},
	Sidebar:                            {0xF0EEF6FF, 0x15141AFF},
	Scrim:                              {0x211F2B73, 0x000000A6},
	Idle.Tint():                        {0xEFEDF5FF, 0x2C2A36FF},
	Off.Tint():                         {0xEFEDF5FF, 0x2C2A36FF},
	Busy.Tint():                        {0xECE9FCFF, 0x2B2747FF},
	Good.Tint():                        {0xE3F4E9FF, 0x1A3126FF},
	Warn.Tint():                        {0xFDF1D8FF, 0x3A2E15FF},
	Bad.Tint():                         {0xFCE7E5FF, 0x412222FF},
}

var sizes = map[fyne.ThemeSizeName]float32{
	theme.SizeNameHeadingText:     22,
	theme.SizeNameSubHeadingText:  17,
	theme.SizeNameCaptionText:     12,
	theme.SizeNameInputRadius:     7,
	theme.SizeNameSelectionRadius: 6,
	theme.SizeNameLineSpacing:     2,
}

type kithTheme struct{ fyne.Theme }

// Theme follows the system's choice of light or dark.
func Theme() fyne.Theme { return kithTheme{theme.DefaultTheme()} }

func (t kithTheme) Color(name fyne.ThemeColorName, variant fyne.ThemeVariant) color.Color {
	pair, ours := palette[name]
	if !ours {
		return t.Theme.Color(name, variant)
	}
	c := pair[0]
	if variant == theme.VariantDark {
		c = pair[1]
	}
	return color.NRGBA{R: uint8(c >> 24), G: uint8(c >> 16), B: uint8(c >> 8), A: uint8(c)}
}

func (t kithTheme) Size(name fyne.ThemeSizeName) float32 {
	if size, ours := sizes[name]; ours {
		return size
	}
	return t.Theme.Size(name)
}
