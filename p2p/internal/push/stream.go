package push

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"kith/backup/space"
	"kith/p2p/internal/placement"
)

const (
	// streamAfterEnd is how long chunks go on being sent as they came, once the backup has read
	// everything. On a fast link that is all of them. On a slow one, Finish finds a better order.
	streamAfterEnd = time.Second
	// feedAhead is how many batches are taken from the feed before their turn: a terabyte.
	feedAhead = 1 << 16
)

// A stream is the state of one call of Stream.
type stream struct {
	*Pass
	feed space.Feed
	way  placement.Way

	catchingUp chan struct{} // It is full while one batch catches up for all.

	mu sync.Mutex
	// begun are the batches that have had their first copy sent, and perhaps no more.
	begun [][]space.Entry
}

// Stream gets a running backup's chunks their first copies as they come, and makes room for
// more. It returns soon after the backup has ended, and leaves what is then unsent to Finish.
func (s *Pass) Stream(ctx context.Context, feed space.Feed) error {
	defer feed.Stop()
	weigh, err := s.rationStream(ctx)
	if err != nil {
		return err
	}
	stop := make(chan struct{})
	st := &stream{Pass: s, feed: feed, way: placement.Way{Once: true, FirstCopyOnly: true, Stop: stop}, catchingUp: make(chan struct{}, 1)}
	running := newBatches(ctx, manyAtOnce)
	queue := make(chan []space.Entry, feedAhead)
	var feedErr error
	go func() {
		defer close(queue)
		for {
			var batch []space.Entry
			if batch, feedErr = feed.Next(running.ctx); batch == nil {
				time.AfterFunc(streamAfterEnd, func() { close(stop) })
				return
			}
			queue <- batch
		}
	}()
	for batch := range queue {
		if !st.way.Stopped() {
			weigh(batch)
			running.start(batch, st.send)
		}
	}
	return cmp.Or(running.group.Wait(), feedErr)
}

func (st *stream) send(ctx context.Context, batch []space.Entry) error {
	if err := st.place(ctx, batch, st.way); err != nil {
		return err
	}
	st.mu.Lock()
	st.begun = append(st.begun, batch)
	st.mu.Unlock()
	if st.feed.Headroom() > 0 && !st.mayOutgrowLimit() {
		if err := st.catchUp(ctx); err != nil {
			return err
		}
	}
	if err := st.evict(ctx, st.feed.Headroom(), false); err != nil {
		return err
	}
	st.feed.Done(batch)
	return nil
}

// mayOutgrowLimit reports whether a full private space should grow, rather than wait until
// its chunks have all their copies. That lets a laptop hand everything to a host at home at
// the speed of the local network, as long as its own disk has plenty of room.
func (st *stream) mayOutgrowLimit() bool {
	return st.p.roomy != nil && len(st.p.latestAccounts().sendingOutOfHome()) > 0 && st.p.roomy()
}

// catchUp gets all their copies for the chunks that have been begun, since only then can they be evicted.
func (st *stream) catchUp(ctx context.Context) error {
	st.catchingUp <- struct{}{}
	defer func() { <-st.catchingUp }()
	st.mu.Lock()
	begun := st.begun
	st.begun = nil
	st.mu.Unlock()
	for _, way := range []placement.Way{{Once: true, Stop: st.way.Stop}, {Stop: st.way.Stop}} {
		if len(begun) == 0 {
			break
		}
		st.awaitForwarding(ctx, func(accounts) bool { return way.Stopped() || st.mayOutgrowLimit() })
		if way.Stopped() || st.mayOutgrowLimit() {
			st.mu.Lock()
			defer st.mu.Unlock()
			st.begun = slices.Concat(begun, st.begun)
			return nil
		}
		running := newBatches(ctx, manyAtOnce)
		for _, batch := range begun {
			running.start(batch, st.placing(way))
		}
		if err := running.group.Wait(); err != nil || !st.forwarding.promised.Load() {
			return err
		}
	}
	return nil
}
