package mesh

import (
	"context"
	"sync"
	"time"
)

// tasks are the goroutines of a mesh, which all end when it closes.
type tasks struct {
	ctx    context.Context // It ends at stop.
	cancel context.CancelFunc

	mu      sync.Mutex // It keeps a task from beginning between stop and wait.
	running sync.WaitGroup
}

func newTasks() *tasks {
	ctx, cancel := context.WithCancel(context.Background())
	return &tasks{ctx: ctx, cancel: cancel}
}

// begin counts the calling goroutine as a task until it calls done. After stop it
// reports false, and counts nothing.
func (t *tasks) begin() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.running.Add(1)
	return true
}

func (t *tasks) done() { t.running.Done() }

// spawn runs a new task. After stop it does nothing.
func (t *tasks) spawn(run func()) {
	if t.begin() {
		go func() {
			defer t.done()
			run()
		}()
	}
}

// pause waits until wake is closed or d has passed. A d of zero never passes. It returns
// early at stop, and reports whether the task should go on.
func (t *tasks) pause(d time.Duration, wake <-chan struct{}) bool {
	var timeout <-chan time.Time
	if d > 0 {
		timeout = time.After(d)
	}
	select {
	case <-timeout:
	case <-wake:
	case <-t.ctx.Done():
	}
	return t.ctx.Err() == nil
}

func (t *tasks) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cancel()
}

func (t *tasks) wait() { t.running.Wait() }
