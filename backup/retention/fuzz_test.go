package retention

import (
	"strings"
	"testing"
	"time"
)

// FuzzParse checks that no span reaches into the future, where it would keep nothing.
func FuzzParse(f *testing.F) {
	f.Add("2y5m7d3h")
	f.Add("-1")
	f.Add(strings.Repeat("999999h", 3))
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := ParseCount(text); err == nil && n < Unlimited {
			t.Fatalf("%q is %d snapshots", text, n)
		}
		now := time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC)
		if span, err := ParseSpan(text); err == nil && (Policy{Within: span}).cutoff(nil, now).After(now) {
			t.Fatalf("%q is %+v", text, span)
		}
	})
}
