package words

import (
	"testing"
	"time"

	"kith/app/api"
)

func TestTheMeterFollowsTheRecentRate(t *testing.T) {
	var m Meter
	at, p := time.Now(), api.Progress{Stage: api.Sending, TotalBytes: 2e9}
	got := m.Read(p, at)
	if got != "0 B of 2.0 GB" {
		t.Errorf("at first: %s", got)
	}
	for _, rate := range []int64{10e6, 1e6} {
		for range 60 {
			at, p.Bytes = at.Add(time.Second), p.Bytes+rate
			got = m.Read(p, at)
		}
	}
	if want := "660 MB of 2.0 GB · 1.0 MB/s · about 22 minutes left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got = m.Read(p, at.Add(time.Minute)); got != "660 MB of 2.0 GB" {
		t.Errorf("when stalled: %s", got)
	}
}

func TestWhen(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 30, 0, 0, time.UTC)
	for hours, want := range map[time.Duration]string{-1: "yesterday at 23:30", 23: "today at 23:30", 24: "tomorrow at 00:30", 48: "3 Jan at 00:30", -48: "30 Dec 2025 at 00:30"} {
		if got := when(now.Add(hours*time.Hour), now); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
