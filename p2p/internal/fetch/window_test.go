package fetch

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// room returns how many more chunks a window lets in.
func room(t *testing.T, w *window, limit int64) (n int) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	for ; w.enter(ctx, limit) == nil; n++ {
		defer w.leave()
	}
	return n
}

func TestTheWindowFollowsTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w window
		sizes := []int{room(t, &w, 0)}
		for _, took := range []time.Duration{time.Second, 3 * time.Second, time.Minute} {
			for range 100 {
				w.learn(took)
			}
			sizes = append(sizes, room(t, &w, 0), room(t, &w, 100_000))
		}
		if want := []int{firstWindow, maxWindow, minWindow, maxWindow, minWindow, minWindow, minWindow}; !slices.Equal(sizes, want) {
			t.Errorf("got %v, want %v", sizes, want)
		}
	})
}
