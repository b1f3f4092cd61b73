package mesh

import "sync"

// A broadcast wakes all who wait for something to change. The zero value is ready to use.
type broadcast struct {
	mu      sync.Mutex
	changed chan struct{}
}

// next returns a channel that is closed at the next change. Take it before
// looking at what may change, or a change in between is missed.
func (b *broadcast) next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	return b.changed
}

func (b *broadcast) notify() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
}
