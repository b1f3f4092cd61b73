package cli

import (
	"testing"
	"time"

	"kith/app/api"
)

func TestRateAndTimeLeftFollowTheLastSeconds(t *testing.T) {
	var s stage
	start, done := time.Now(), int64(0)
	for second := range 60 {
		if done += 10e6; second >= 30 { // The link slows down.
			done -= 8e6
		}
		s.update(api.Progress{Bytes: done, TotalBytes: 599e6}, start.Add(time.Duration(second)*time.Second))
	}
	if got, want := s.describe(), "360 MB of 599 MB, 2.0 MB/s, 2m0s left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
