package space

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"kith/backup/internal/store"
	"kith/crypto"
)

const (
	// A batch is synced once it has this many bytes or chunks.
	batchBytes  = 16 << 20
	batchChunks = 256
	// lastFree is the disk that a backup leaves free even when it can evict nothing,
	// so that the indexes and the rest of the machine keep working.
	lastFree = 64 << 20
	// stuckWindow is the most that may be on its way to the hosts while nothing can be evicted.
	stuckWindow = 32 << 20
	// maxHeadroom is the most room that a full space asks its pusher to make.
	maxHeadroom = 128 << 20
)

// A Run takes in the chunks of one backup. Put and Keep are safe for concurrent
// use. It must be closed, and spares its chunks from release until then.
type Run struct {
	p        *Private
	reliable func(Entry) bool
	marked   atomic.Bool // The run has added its untidy mark.
	syncing  sync.WaitGroup

	mu          sync.Mutex
	changed     chan struct{} // Closed and replaced whenever the fields below change.
	open        batch
	taken       map[crypto.ID]bool // Put, and not yet in the ledger.
	stagedBytes int64              // The size of the taken chunks.
	added       int64
	flushed     bool
	err         error

	// The pusher is whoever reads the Feed: it sends chunks to hosts, and evicts them.
	pushing        bool
	queue          [][]Entry // Durable batches that the pusher has not taken yet.
	backlogBatches int       // Batches that are queued, or that the pusher is not Done with.
	backlogBytes   int64
	full           bool // The space has reached its limit during this run.
	stuck          bool // The pusher cannot get the space back under its limit.
}

type batch struct {
	files    []store.Staged
	listings map[crypto.ID]bool
	bytes    int64
}

// Begin starts a run. reliable says whether a chunk that is not local can be
// counted on to be with its holders.
func (p *Private) Begin(reliable func(Entry) bool) *Run {
	p.inUse.begin()
	return &Run{p: p, reliable: reliable, changed: make(chan struct{}), taken: map[crypto.ID]bool{}}
}

// markUntidy adds one mark for the run, which Recorded takes away. If the run never
// gets that far, the mark has its chunks released later.
func (r *Run) markUntidy(t *txn) {
	if !r.marked.Swap(true) {
		t.addUntidyMarks(1)
	}
}

// Keep reports whether the new snapshot can refer to a chunk without sealing it again.
func (r *Run) Keep(id crypto.ID) (bool, error) {
	r.mu.Lock()
	taken := r.taken[id]
	r.mu.Unlock()
	if taken {
		return true, nil
	}
	e, local, err := r.use(id)
	return err == nil && e.wanted() && (local || r.reliable(e)), err
}

// use spares a chunk from release and then looks it up. In that order, a release
// either comes first and is seen, or leaves the chunk alone.
func (r *Run) use(id crypto.ID) (e Entry, local bool, err error) {
	r.p.deletion.RLock()
	defer r.p.deletion.RUnlock()
	r.p.inUse.add(id)
	e, err = r.p.entry(id)
	return e, r.p.Present(e), err
}

// Inherit makes the device need chunks of snapshots that it did not just seal.
// committed says that its catalog already keeps those snapshots; otherwise the
// next record will.
func (r *Run) Inherit(ids []crypto.ID, listing, committed bool) error {
	r.p.deletion.RLock()
	defer r.p.deletion.RUnlock()
	head, err := r.p.catalogs.Head()
	if err != nil {
		return err
	}
	return r.p.index.update(func(t *txn) error {
		for _, id := range ids {
			r.p.inUse.add(id)
			t.changeEntry(id, func(e *Entry) {
				if !committed && !e.wanted() {
					r.markUntidy(t)
				}
				e.want(head + 1)
				if committed {
					e.Number = min(e.Number, max(head, 1))
				}
				e.Listing = e.Listing || listing
			})
		}
		return nil
	})
}

// Put stores a chunk. While the space is past its limit and a pusher is at work,
// it waits for the pusher to make room.
func (r *Run) Put(ctx context.Context, chunk crypto.Chunk, listing bool) error {
	if kept, err := r.Keep(chunk.ID()); kept || err != nil {
		return err
	}
	if fresh, err := r.take(ctx, chunk); !fresh || err != nil {
		return err
	}
	staged, err := r.p.files.Stage(chunk)
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.signal()
	if err != nil {
		return r.fail(err)
	}
	if r.open.listings == nil {
		r.open.listings = map[crypto.ID]bool{}
	}
	r.open.files = append(r.open.files, staged)
	r.open.listings[chunk.ID()] = listing
	r.open.bytes += chunk.Size()
	r.added += chunk.Size()
	if r.open.bytes >= batchBytes || len(r.open.files) == batchChunks {
		r.startSync()
	}
	return nil
}

// take waits for room and reserves it, unless another goroutine has the chunk.
func (r *Run) take(ctx context.Context, chunk crypto.Chunk) (fresh bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.err == nil && !r.taken[chunk.ID()] {
		wait, err := r.mustWait(chunk.Size())
		if err != nil {
			return false, r.fail(err)
		}
		if !wait {
			r.taken[chunk.ID()] = true
			r.stagedBytes += chunk.Size()
			return true, nil
		}
		r.startSync()
		if err := r.await(ctx); err != nil {
			return false, err
		}
	}
	return false, r.err
}

// mustWait reports whether a chunk has to wait for the disk, or for the pusher to make
// room. It does not wait for a pusher that has nothing left to try: the space then grows
// past its limit, which bounds only well-copied chunks, until the disk is nearly full.
func (r *Run) mustWait(size int64) (bool, error) {
	if r.stagedBytes-r.open.bytes > 4*batchBytes { // The disk is behind.
		return true, nil
	}
	excess, err := r.p.Excess()
	if err != nil {
		return false, err
	}
	free, _, err := r.p.files.Disk()
	if err != nil {
		return false, err
	}
	diskFull := free-size < min(lastFree, r.p.limits.Load().floor())
	if r.pushing && (diskFull || excess+r.stagedBytes+size > 0) {
		r.full = true
		underWay := r.stagedBytes + r.backlogBytes
		if !r.stuck && underWay == 0 && r.backlogBatches == 0 {
			r.enqueue([]Entry{}) // An empty batch only asks for room.
		}
		if !r.stuck || underWay > stuckWindow || diskFull && underWay > 0 {
			return true, nil
		}
	}
	if diskFull {
		return false, ErrFull
	}
	return false, nil
}

// fail ends the run with its first error. It needs r.mu.
func (r *Run) fail(err error) error {
	if store.Full(err) || errors.Is(err, ErrFull) {
		err = fmt.Errorf("%w on the disk that holds %s, and what is there lacks its copies elsewhere: "+
			"free some space or bring more hosts online, then back up again; earlier snapshots are unharmed", ErrFull, r.p.dir)
	}
	r.err = cmp.Or(r.err, err)
	r.signal()
	return r.err
}

// signal wakes all who await a change. It needs r.mu.
func (r *Run) signal() {
	close(r.changed)
	r.changed = make(chan struct{})
}

// await needs r.mu, and lets go of it while it waits for a change.
func (r *Run) await(ctx context.Context) error {
	changed := r.changed
	r.mu.Unlock()
	defer r.mu.Lock()
	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// startSync makes the open batch durable in the background. It needs r.mu.
func (r *Run) startSync() {
	b := r.open
	r.open = batch{}
	if len(b.files) == 0 {
		return
	}
	r.syncing.Go(func() {
		entries := make([]Entry, len(b.files))
		err := r.p.admit(b.files, func(t *txn, head uint64) {
			r.markUntidy(t)
			for i, file := range b.files {
				t.changeEntry(file.ID, func(e *Entry) {
					e.want(head + 1)
					e.Local = true
					e.Size = file.Size
					e.Listing = b.listings[file.ID]
					entries[i] = *e
				})
			}
		})
		r.mu.Lock()
		defer r.mu.Unlock()
		defer r.signal()
		r.stagedBytes -= b.bytes
		if err != nil {
			_ = r.fail(err) // Flush returns it.
			return
		}
		for _, file := range b.files {
			delete(r.taken, file.ID)
		}
		if r.pushing {
			r.enqueue(entries)
		}
	})
}

// Flush returns once every chunk that was Put is durable, with their total size.
// No Put may follow.
func (r *Run) Flush() (added int64, err error) {
	r.mu.Lock()
	r.startSync()
	r.mu.Unlock()
	r.syncing.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flushed = true
	r.signal()
	return r.added, r.err
}

// Recorded tells the run that a catalog record now keeps all its chunks.
func (r *Run) Recorded() error {
	if !r.marked.Load() {
		return nil
	}
	return r.p.addUntidyMarks(-1)
}

// Close ends the run. What it has sealed stays, for the next run to resume from.
func (r *Run) Close() {
	_, _ = r.Flush() // An error has failed the backup already.
	r.p.inUse.end()
}
