package space

import (
	"context"
	"slices"

	"kith/crypto"
)

// A Feed hands a run's chunks to a pusher as they become durable.
type Feed struct{ r *Run }

// Feed makes Put wait for a pusher when the space is full. Call it before the
// first Put, and Stop when the pusher ends.
func (r *Run) Feed() Feed {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pushing = true
	return Feed{r}
}

// Next waits for a batch, and returns nil when the run has no more. Call Done
// with each batch once it has been placed and room made, or that has failed.
func (f Feed) Next(ctx context.Context) ([]Entry, error) {
	r := f.r
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.queue) == 0 {
		if r.flushed {
			return nil, nil
		}
		if err := r.await(ctx); err != nil {
			return nil, err
		}
	}
	next := r.queue[0]
	r.queue = slices.Delete(r.queue, 0, 1)
	return next, nil
}

// Headroom returns how far below its limit the pusher should bring the space. It
// is zero until the run has filled the space, so a backup that fits stays local.
func (f Feed) Headroom() int64 {
	f.r.mu.Lock()
	defer f.r.mu.Unlock()
	if !f.r.full {
		return 0
	}
	return max(crypto.MaxSealed, min(f.r.p.limits.Load().Bytes/2, maxHeadroom))
}

// Done reports that the pusher has finished with a batch.
func (f Feed) Done(batch []Entry) {
	r := f.r
	for _, e := range batch {
		if !e.Listing { // The next backup reads those.
			r.p.files.Uncache(e.ID)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlogBatches--
	r.backlogBytes -= totalSize(batch)
	if excess, err := r.p.Excess(); err == nil && excess+crypto.MaxSealed <= 0 {
		r.stuck = false
	} else if len(batch) == 0 { // It was asked for room, with nothing else to do, and made none.
		r.stuck = true
	}
	r.signal()
}

// enqueue needs r.mu.
func (r *Run) enqueue(batch []Entry) {
	r.queue = append(r.queue, batch)
	r.backlogBatches++
	r.backlogBytes += totalSize(batch)
	r.signal()
}

func totalSize(batch []Entry) (bytes int64) {
	for _, e := range batch {
		bytes += e.Size
	}
	return bytes
}

// Stop lets the run go on without a pusher.
func (f Feed) Stop() {
	f.r.mu.Lock()
	defer f.r.mu.Unlock()
	f.r.pushing = false
	f.r.queue = nil
	f.r.signal()
}
