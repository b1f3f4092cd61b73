package fetch

import (
	"context"
	"slices"
	"sync"
	"time"
)

// The window grows while chunks take under quickGet, and shrinks while they take
// over slowGet. So a fast link is kept full, and a slow one is not split among so
// many chunks that each looks stalled.
const (
	minWindow, firstWindow, maxWindow = 2, 12, 48
	quickGet, slowGet                 = 2 * time.Second, 4 * time.Second
	// usualChunk sizes the window under a download limit.
	usualChunk = 1 << 20
)

// A window bounds the chunks that are being fetched at once. They enter in the
// order in which they were asked for, which is the order in which they are needed.
type window struct {
	mu           sync.Mutex
	size, inside int
	most         int
	waiting      []chan struct{}
}

// enter waits for a place. limit is the download limit, or zero.
func (w *window) enter(ctx context.Context, limit int64) error {
	turn := make(chan struct{})
	w.mu.Lock()
	if w.size == 0 {
		w.size = firstWindow
	}
	// Hosts send at full speed what has been asked for, so a limit holds only if little has been.
	w.most = maxWindow
	if limit > 0 {
		w.most = int(min(minWindow+limit/usualChunk, maxWindow))
	}
	w.waiting = append(w.waiting, turn)
	w.admit()
	w.mu.Unlock()
	select {
	case <-turn:
		return nil
	case <-ctx.Done():
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.Index(w.waiting, turn); i >= 0 {
		w.waiting = slices.Delete(w.waiting, i, i+1)
	} else { // Its turn came at the same moment.
		w.inside--
		w.admit()
	}
	return ctx.Err()
}

func (w *window) leave() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inside--
	w.admit()
}

// learn takes in how long a chunk took.
func (w *window) learn(took time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if took < quickGet {
		w.size = min(w.size+1, maxWindow)
	} else if took > slowGet {
		w.size = max(w.size-1, minWindow)
	}
	w.admit()
}

// admit needs w.mu.
func (w *window) admit() {
	for ; len(w.waiting) > 0 && w.inside < min(w.size, w.most); w.inside++ {
		close(w.waiting[0])
		w.waiting = w.waiting[1:]
	}
}
