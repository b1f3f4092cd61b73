package wire

import (
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// pace moves 8 MB on eight streams at once, and returns the bytes a second.
func pace(t *testing.T, sender, receiver *Throttle) float64 {
	const streams, size = 8, 1_000_000
	var moving sync.WaitGroup
	start := time.Now()
	for range streams {
		from, far := connect(t, sender)
		to := New(t.Context(), pipe{far}, receiver, func() {})
		moving.Go(func() { _ = from.SendBytes(make([]byte, size)) }) // The receiver sees any failure.
		moving.Go(func() {
			if _, err := to.ReceiveBytes(size); err != nil {
				t.Error(err)
			}
		})
	}
	moving.Wait()
	return streams * size / time.Since(start).Seconds()
}

func wantPace(t *testing.T, got, want float64) {
	t.Helper()
	if got != want && !(math.Abs(got/want-1) < 0.1) {
		t.Errorf("%.0f bytes a second, want %.0f", got, want)
	}
}

func TestLimitsCoverAllStreamsTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var limited, free Throttle
		limited.Set(1_000_000, 20_000)
		wantPace(t, pace(t, &limited, &free), 1_000_000)
		wantPace(t, pace(t, &free, &limited), 20_000)
		limited.Set(0, 0)
		wantPace(t, pace(t, &limited, &limited), math.Inf(1))
	})
}

func TestLimitsFollowTheTimeOfDay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var limited, free Throttle
		limited.Set(500_000, 0)
		limited.SetHours([]Hours{{8 * time.Hour, 18 * time.Hour, 100_000}, {23 * time.Hour, 6 * time.Hour, 0}}, nil)
		at := func(hour, minute, second int) float64 {
			now := time.Now()
			time.Sleep(time.Until(time.Date(now.Year(), now.Month(), now.Day()+1, hour, minute, second, 0, time.Local)))
			return pace(t, &limited, &free)
		}
		wantPace(t, at(7, 0, 0), 500_000)
		wantPace(t, at(8, 0, 0), 100_000)
		wantPace(t, at(18, 0, 0), 500_000)
		wantPace(t, at(23, 30, 0), math.Inf(1))
		wantPace(t, at(5, 0, 0), math.Inf(1))
		// Transfers under way follow: 4 MB in the last 8 seconds, and 4 MB in 40 more.
		wantPace(t, at(7, 59, 52), 8e6/48)
	})
}

func TestLimitsCanSpareTheLocalNetwork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		throttle.Set(1000, 1000)
		took := func(onLAN bool) time.Duration {
			from, far := connect(t, &throttle)
			to := New(t.Context(), pipe{far}, &throttle, func() {})
			from.OnLAN = func() bool { return onLAN }
			to.OnLAN = from.OnLAN
			start := time.Now()
			go func() { _ = from.SendBytes(make([]byte, 9996)) }() // The receiver sees any failure.
			if _, err := to.ReceiveBytes(9996); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
			return time.Since(start)
		}
		limited := took(true)
		throttle.SpareLAN(true)
		if spared, distant := took(true), took(false); limited < 9*time.Second || spared != 0 || distant < 9*time.Second {
			t.Errorf("at home it took %v and, once spared, %v; to a distant member %v", limited, spared, distant)
		}
		if up, down := throttle.Moved(); up != 30_000 || down != 30_000 {
			t.Errorf("it counted %d bytes up and %d down", up, down)
		}
	})
}
