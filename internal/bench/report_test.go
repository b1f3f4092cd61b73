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

func TestOnlyRivalsFarBehindInEveryJobAreDropped(t *testing.T) {
	times := map[string]map[string]float64{
		"kith":     {"backup": 1, "restore": 99},
		"best":     {"backup": 10, "restore": 10},
		"restorer": {"backup": 50, "restore": 12},
		"slow":     {"backup": 13, "restore": 13},
	}
	var kept []string
	for _, c := range stillInTheRace([]contender{{name: "kith"}, {name: "slow"}, {name: "best"}, {name: "restorer"}}, times) {
		kept = append(kept, c.name)
	}
	if got := strings.Join(kept, " "); got != "kith best restorer" {
		t.Errorf("kept %s", got)
	}
}
