//go:build window

package e2e

import (
	"bytes"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"strconv"
	"strings"
	"unicode"
)

// A word is one that OCR has read, without its case and punctuation.
type word struct {
	text string
	box  image.Rectangle
}

// A sight is what the window says, in the order of reading.
type sight []word

func bare(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

func (s sight) String() string {
	var texts []string
	for _, w := range s {
		texts = append(texts, w.text)
	}
	return strings.Join(texts, " ")
}

// find returns the middle of the lowest place where a text stands, however OCR has spaced it.
func (s sight) find(text string) (at image.Point, found bool) {
	for i, first := range s {
		rest, box := bare(text), first.box
		for _, w := range s[i:] {
			if !strings.HasPrefix(rest, w.text) {
				break
			}
			if rest, box = rest[len(w.text):], box.Union(w.box); rest == "" && box.Min.Y > at.Y {
				at, found = box.Min.Add(box.Max).Div(2), true
			}
		}
	}
	return at, found
}

func (d *desktop) capture() []byte {
	return d.run(nil, "import", "-silent", "-window", "root", "-depth", "8", "-define", "png:compression-level=1", "png24:-")
}

func (d *desktop) look() (s sight) {
	picture, err := png.Decode(bytes.NewReader(d.capture()))
	if err != nil {
		d.t.Fatal(err)
	}
	var page bytes.Buffer
	if err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&page, ink(picture)); err != nil {
		d.t.Fatal(err)
	}
	table := d.run(&page, "tesseract", "-", "-", "--psm", "11", "--dpi", "192", "-c", "tessedit_do_invert=0", "tsv")
	for line := range strings.Lines(string(table)) {
		cells := strings.Split(line, "\t")
		if len(cells) < 12 || cells[0] != "5" || bare(cells[11]) == "" { // Level 5 is words.
			continue
		}
		number := func(i int) int {
			n, _ := strconv.Atoi(cells[i])
			return n
		}
		s = append(s, word{bare(cells[11]), image.Rect(number(6), number(7), number(6)+number(8), number(7)+number(9))})
	}
	return s
}

// ink makes all text dark on white, which is what OCR can read. A long run of one
// shade, across or down, is a background or a border, and the rest is drawn on it.
func ink(picture image.Image) *image.Gray {
	const longRun = 44
	in, out := image.NewGray(picture.Bounds()), image.NewGray(picture.Bounds())
	draw.Draw(in, in.Rect, picture, image.Point{}, draw.Src)
	plain := make([]bool, len(in.Pix))
	markRuns := func(start, step, count int) {
		for from, to := 0, 1; to <= count; to++ {
			if to < count && in.Pix[start+to*step] == in.Pix[start+from*step] {
				continue
			}
			for i := from; i < to && to-from >= longRun; i++ {
				plain[start+i*step] = true
			}
			from = to
		}
	}
	for y := range in.Rect.Dy() {
		markRuns(y*in.Stride, 1, in.Rect.Dx())
	}
	for x := range in.Rect.Dx() {
		markRuns(x, in.Stride, in.Rect.Dy())
	}
	for y := range in.Rect.Dy() {
		for x := range in.Rect.Dx() {
			// What is behind a letter is the nearest plain shade above it.
			i, above := y*in.Stride+x, y*in.Stride+x
			for !plain[above] && above >= in.Stride && i-above < 2*longRun*in.Stride {
				above -= in.Stride
			}
			difference := int(in.Pix[i]) - int(in.Pix[above])
			out.SetGray(x, y, color.Gray{Y: uint8(255 - min(max(difference, -difference)*3/2, 255))})
		}
	}
	return out
}
