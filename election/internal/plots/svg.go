package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"strconv"
)

// chart is a line chart with a legend on its right.
type chart struct {
	name, title string
	x, y        axis
	series      []series
}

// axis runs from its first tick to its last.
type axis struct {
	label string
	ticks []float64
	log   bool
}

type series struct {
	name   string
	points []point
	claim  bool // the paper's, drawn dashed
}

type point struct{ x, y float64 }

// The picture's size, and the edges of the plot within it.
const (
	width, height            = 800, 360
	left, right, top, bottom = 70.0, 540.0, 50.0, 305.0
)

var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#222", "#888"}

// place maps v onto the span from one edge to the other.
func (a axis) place(v, from, to float64) float64 {
	low, high := a.ticks[0], a.ticks[len(a.ticks)-1]
	if a.log {
		v, low, high = math.Log(v), math.Log(low), math.Log(high)
	}
	return from + (to-from)*(v-low)/(high-low)
}

func tickLabel(v float64) string {
	unit := ""
	if v >= 1e6 {
		v, unit = v/1e6, "M"
	} else if v >= 1e3 {
		v, unit = v/1e3, "k"
	}
	return strconv.FormatFloat(v, 'f', -1, 64) + unit
}

type canvas struct{ bytes.Buffer }

func (c *canvas) put(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, s string) {
	c.put(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y, anchor, html.EscapeString(s))
}

func (c chart) svg() []byte {
	var out canvas
	out.put(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`, width, height)
	out.put(`<rect width="100%%" height="100%%" fill="white"/>`)
	out.put(`<text x="%.0f" y="26" font-size="15" font-weight="bold">%s</text>`, left, html.EscapeString(c.title))
	for _, v := range c.x.ticks {
		x := c.x.place(v, left, right)
		out.put(`<path d="M%.1f %.0fV%.0f" stroke="#e4e4e4"/>`, x, top, bottom)
		out.text(x, bottom+18, "middle", tickLabel(v))
	}
	for _, v := range c.y.ticks {
		y := c.y.place(v, bottom, top)
		out.put(`<path d="M%.0f %.1fH%.0f" stroke="#e4e4e4"/>`, left, y, right)
		out.text(left-8, y+4, "end", tickLabel(v))
	}
	out.text((left+right)/2, bottom+40, "middle", c.x.label)
	out.put(`<text transform="translate(20 %.0f) rotate(-90)" text-anchor="middle">%s</text>`, (top+bottom)/2, html.EscapeString(c.y.label))
	for i := range c.series {
		c.drawSeries(&out, i)
	}
	out.put(`</svg>`)
	return out.Bytes()
}

func (c chart) drawSeries(out *canvas, i int) {
	s, colour := c.series[i], colours[i%len(colours)]
	stroke := `stroke-width="2"`
	if s.claim {
		colour, stroke = colours[4+i%2], `stroke-width="1.5" stroke-dasharray="5 4"`
	}
	line := ""
	for _, p := range s.points {
		x, y := c.x.place(p.x, left, right), c.y.place(p.y, bottom, top)
		line += fmt.Sprintf("%.1f,%.1f ", x, y)
		if !s.claim && len(s.points) < 20 {
			// Later series get smaller dots, so that equal points all show.
			out.put(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s"/>`, x, y, max(5.5-1.5*float64(i), 2.5), colour)
		}
	}
	out.put(`<polyline points="%s" fill="none" stroke="%s" %s/>`, line, colour, stroke)
	y := top + 8 + 22*float64(i)
	out.put(`<path d="M%.0f %.0fh24" stroke="%s" %s/>`, right+18, y, colour, stroke)
	out.text(right+48, y+4, "start", s.name)
}
