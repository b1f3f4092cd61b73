package device

import (
	"context"
	"errors"
	"sync"
)

// turns lets one job at a time work with the hosts. A job in the background gives
// way to one that somebody is waiting for.
type turns struct {
	turn chan struct{} // Full while a job has the turn.

	mu      sync.Mutex
	giveWay context.CancelFunc // Cancels the latest background job.
	waiting int                // How many foreground jobs wait for the turn.
}

var errBusy = errors.New("another job is working with the hosts")

// A priority says what a job does about another that has the turn.
type priority int

const (
	foreground priority = iota // It waits, and ends a background job.
	ifFree                     // It gives up with errBusy.
	background                 // It gives up with errBusy, and is ended by a foreground job.
)

// take returns the context for the job, and the function that ends its turn.
func (t *turns) take(ctx context.Context, how priority) (context.Context, func(), error) {
	ctx, cancel := context.WithCancel(ctx)
	done := func() {
		cancel()
		<-t.turn
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if how != foreground {
		if t.waiting == 0 && len(t.turn) == 0 {
			t.turn <- struct{}{}
			if how == background {
				t.giveWay = cancel
			}
			return ctx, done, nil
		}
		cancel()
		return nil, nil, errBusy
	}
	if t.giveWay != nil {
		t.giveWay()
	}
	t.waiting++
	defer func() { t.waiting-- }()
	// Wait without the lock. It is taken again before the deferred calls above run.
	t.mu.Unlock()
	defer t.mu.Lock()
	select {
	case t.turn <- struct{}{}:
		return ctx, done, nil
	case <-ctx.Done():
		cancel()
		return nil, nil, ctx.Err()
	}
}
