package save

import (
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/internal/listing"
)

func TestFreshFilesAreNotReadWithinTheirTick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			age   int64 // seconds
			nsec  uint32
			least time.Duration
		}{
			{0, 5, 16 * time.Millisecond},
			{-3600, 5, 16 * time.Millisecond}, // the file server's clock is ahead
			{1, 0, 2 * time.Second},
			{3600, 0, 0},
		} {
			start := time.Now()
			stat := listing.Entry{ChangeTime: listing.Time{Sec: start.Unix() - c.age, Nsec: c.nsec}}
			if err := waitOutTick(t.Context(), &stat, start); err != nil {
				t.Fatal(err)
			}
			if waited := time.Since(start); waited < c.least || waited > 2*c.least {
				t.Errorf("%+v: waited %v", c, waited)
			}
		}
	})
}
