package push

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"kith/backup/space"
	"kith/p2p/internal/transfer"
)

const (
	batchBytes = 32 << 20
	// placingAhead is how many chunks are being placed at once, which is how far the
	// other hosts may get ahead of a slow one. Only their notes are in memory.
	placingAhead = 4096
	// A batch uses up at least this much of placingAhead, which bounds the batches that
	// run at once. Placing may run many, since the placer limits the requests to each
	// host. Work that holds chunks in memory may run four.
	manyAtOnce = 16
	fewAtOnce  = placingAhead / 4
)

// batches runs work on several batches at once, until one fails.
type batches struct {
	ctx   context.Context
	group *errgroup.Group
	room  *semaphore.Weighted
	least int
}

// newBatches shares placingAhead among the running batches. Each counts for its chunks, or for least if that is more.
func newBatches(ctx context.Context, least int) batches {
	group, ctx := errgroup.WithContext(ctx)
	return batches{ctx, group, semaphore.NewWeighted(placingAhead), least}
}

// start waits for room. It starts nothing once the context has ended.
func (b batches) start(batch []space.Entry, work func(context.Context, []space.Entry) error) {
	share := int64(min(max(len(batch), b.least), placingAhead))
	if err := b.room.Acquire(b.ctx, share); err != nil {
		b.group.Go(func() error { return err })
		return
	}
	b.group.Go(func() error {
		defer b.room.Release(share)
		return work(b.ctx, batch)
	})
}

// inBatches works on the chosen entries of the ledger.
func (p *Pusher) inBatches(running batches, maxBytes int64, work func(context.Context, []space.Entry) error, chosen func(space.Entry) bool) error {
	var batch []space.Entry
	var bytes int64
	err := p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if chosen(e) {
			batch = append(batch, e)
			bytes += e.Size
			if bytes >= maxBytes || len(batch) == transfer.MaxOffer {
				running.start(batch, work)
				batch, bytes = nil, 0
			}
		}
		return running.ctx.Err() == nil
	})
	if len(batch) > 0 {
		running.start(batch, work)
	}
	return errors.Join(err, running.group.Wait())
}
