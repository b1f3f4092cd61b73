package settings

import (
	"slices"
	"strings"
	"testing"
	"time"

	"kith/p2p"
)

func TestLimitsByTimeOfDay(t *testing.T) {
	office := p2p.Hours{From: 8 * time.Hour, To: 18 * time.Hour, Rate: 500_000}
	night := p2p.Hours{From: 23 * time.Hour, To: 6*time.Hour + 30*time.Minute}
	for text, want := range map[string]struct {
		usual int64
		hours []p2p.Hours
	}{
		"2 MB/s":               {2_000_000, nil},
		"8:00-18:00 500K":      {0, []p2p.Hours{office}},
		"2M, 08:00-18:00 500K": {2_000_000, []p2p.Hours{office}},
		"2M; 08:00 – 18:00 500 kB/s, 23:00-06:30 unlimited": {2_000_000, []p2p.Hours{office, night}},
	} {
		usual, hours, err := parseLimit([]string{text})
		if err != nil || usual != want.usual || !slices.Equal(hours, want.hours) {
			t.Errorf("%q gave %d, %v, %v", text, usual, hours, err)
		}
	}
	for text, want := range map[string]string{
		"":                   "is not a rate",
		"2M, 08:00 500K":     "no hours that can be read",
		"08:00-25:00 500K":   "not a part of the day",
		"08:61-09:00 500K":   "not a part of the day",
		"08:00-08:00 500K":   "not a part of the day",
		"2M, 08:00-18:00":    "after 08:00-18:00",
		"08:00-18:00 5":      "under 1 kB",
		"1,5M, 8:00-9:00 1M": "is not a rate",
	} {
		if _, _, err := parseLimit([]string{text}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}
