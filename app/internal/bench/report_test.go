//go:build linux

package main

import (
	"strings"
	"testing"
)

func TestRatioIsOfMediansAgainstTheBestRival(t *testing.T) {
	var c comparisons
	for _, round := range [][3]float64{{2, 9, 6}, {50, 8, 1}, {1, 7, 5}} {
		for i, name := range []string{"kith", "slow", "quick"} {
			c.add("backup", seconds, name, round[i])
		}
	}
	c.add("size", mebibytes, "kith", 3)
	c.add("size", mebibytes, "kith", 4)
	var got strings.Builder
	c.print(&got)
	const want = `
| job | kith | slow | quick | best rival ÷ kith |
| --- | --- | --- | --- | --- |
| backup | 2.00 s | 8.00 s | 5.00 s | 2.50 |
| size | 3.5 MiB |  |  |  |
`
	if got.String() != want {
		t.Errorf("got %s\nwant %s", &got, want)
	}
}
