package device

import (
	"context"
	"sync"

	"kith/app/api"
	"kith/app/internal/journal"
)

// runningRestore is the attempt that the daemon is making, if any.
type runningRestore struct {
	sync.Mutex
	id       string
	progress api.Progress
	cancel   context.CancelFunc
	ended    chan struct{}
	// wake ends the daemon's wait for hosts. It is nil unless the daemon is waiting.
	wake context.CancelFunc
	// foreground counts the attempts that users are waiting for. The daemon makes none meanwhile.
	foreground int
}

// wakeUp has the daemon look at its restores again.
func (r *runningRestore) wakeUp() {
	r.Lock()
	defer r.Unlock()
	if r.wake != nil {
		r.wake()
	}
}

// interrupt ends the daemon's attempt, if it is making one, and keeps it from making
// another until resume is called. Two restores must not write the same file at once.
func (r *runningRestore) interrupt() (resume func()) {
	r.Lock()
	r.foreground++
	cancel, ended := r.cancel, r.ended
	r.Unlock()
	if cancel != nil {
		cancel()
		<-ended
	}
	return func() {
		r.Lock()
		r.foreground--
		r.Unlock()
		r.wakeUp()
	}
}

// start marks a job as the one that runs, until stop is called. While a user's restore runs, its context has ended.
func (r *runningRestore) start(ctx context.Context, job journal.Restore) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	r.Lock()
	defer r.Unlock()
	if r.foreground > 0 {
		cancel()
	}
	r.id, r.cancel, r.ended = job.ID, cancel, make(chan struct{})
	r.progress = api.Progress{Stage: api.Restoring, TotalFiles: job.Result.TotalFiles, TotalBytes: job.Result.TotalBytes}
	return ctx, func() {
		cancel()
		r.Lock()
		defer r.Unlock()
		close(r.ended)
		r.id, r.cancel = "", nil
	}
}
