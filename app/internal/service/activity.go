package service

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"kith/app/api"
	"kith/app/internal/device"
)

// activity follows the backups and sending under way, for a window to show and to cancel.
type activity struct {
	changes atomic.Int64
	// passingOn is what the daemon is passing on for others, if anything.
	passingOn atomic.Pointer[api.Transfer]

	mu   sync.Mutex
	jobs []*job
}

type job struct {
	backup, scheduled bool
	cancel            context.CancelFunc
	stages            []api.Progress
	sent              meter
}

func (a *activity) changed() { a.changes.Add(1) }

// follow runs work as a job that can be shown and cancelled. It records the job's progress, and
// passes every frame on to report.
func (a *activity) follow(ctx context.Context, j *job, report device.Reporter, work func(context.Context, device.Reporter) error) error {
	ctx, j.cancel = context.WithCancel(ctx)
	defer j.cancel()
	a.mu.Lock()
	a.jobs = append(a.jobs, j)
	a.mu.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.jobs = slices.DeleteFunc(a.jobs, func(other *job) bool { return other == j })
		a.changed()
	}()
	return work(ctx, func(f api.Frame) {
		if p := f.Progress; p != nil {
			a.mu.Lock()
			if i := slices.IndexFunc(j.stages, func(s api.Progress) bool { return s.Stage == p.Stage }); i >= 0 {
				j.stages[i] = *p
			} else {
				j.stages = append(j.stages, *p)
			}
			a.mu.Unlock()
			if p.Stage == api.Sending {
				j.sent.note(p.Bytes)
			}
		}
		report(f)
	})
}

func (a *activity) cancel(match func(*job) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range a.jobs {
		if match(j) {
			j.cancel()
		}
	}
}

func (a *activity) describe(state *api.State) {
	a.mu.Lock()
	defer a.mu.Unlock()
	state.Changes, state.Running = a.changes.Load(), []api.Progress{}
	for _, j := range a.jobs {
		state.BackingUp = state.BackingUp || j.backup
		state.Running = append(state.Running, j.stages...)
	}
}
