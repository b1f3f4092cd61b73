package push

import (
	"cmp"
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
	// smallestShare is the least that a batch counts for, which bounds their number.
	smallestShare = 16
)

// batches runs work on several batches at once, until one fails.
type batches struct {
	ctx   context.Context
	group *errgroup.Group
	room  *semaphore.Weighted
	share func([]space.Entry) int
}

// fewAtOnce is for work that holds chunks in memory.
func fewAtOnce(ctx context.Context) batches {
	group, ctx := errgroup.WithContext(ctx)
	return batches{ctx, group, semaphore.NewWeighted(4), func([]space.Entry) int { return 1 }}
}

// farAhead is for placing, in which each host takes its turns.
func farAhead(ctx context.Context) batches {
	group, ctx := errgroup.WithContext(ctx)
	return batches{ctx, group, semaphore.NewWeighted(placingAhead),
		func(batch []space.Entry) int { return min(max(len(batch), smallestShare), placingAhead) }}
}

// start waits for room. It starts nothing once the context has ended.
func (b batches) start(batch []space.Entry, work func(context.Context, []space.Entry) error) {
	share := int64(b.share(batch))
	if err := b.room.Acquire(b.ctx, share); err != nil {
		b.group.Go(func() error { return err })
		return
	}
	b.group.Go(func() error {
		defer b.room.Release(share)
		return work(b.ctx, batch)
	})
}

// Stream places a running backup's chunks as they come, and makes room for more.
func (s *Pass) Stream(ctx context.Context, feed space.Feed) error {
	defer feed.Stop()
	running := farAhead(ctx)
	for {
		batch, err := feed.Next(running.ctx)
		if batch == nil {
			return cmp.Or(running.group.Wait(), err)
		}
		running.start(batch, func(ctx context.Context, batch []space.Entry) error {
			if err := s.place(ctx, batch); err != nil {
				return err
			}
			if err := s.evict(ctx, feed.Headroom(), false); err != nil {
				return err
			}
			feed.Done(batch)
			return nil
		})
	}
}

// inBatches works on the chosen entries of the ledger.
func (s *Pass) inBatches(running batches, maxBytes int64, work func(context.Context, []space.Entry) error, chosen func(space.Entry) bool) error {
	var batch []space.Entry
	var bytes int64
	err := s.p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if chosen(e) {
			if batch, bytes = append(batch, e), bytes+e.Size; bytes >= maxBytes || len(batch) == transfer.MaxOffer {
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
