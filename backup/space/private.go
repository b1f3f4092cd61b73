package space

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/catalog"
	"kith/backup/internal/store"
	"kith/crypto"
)

const (
	// metaPartial is set while the ledger may lack chunks that snapshots need.
	metaPartial = "partial"
	// metaUntidy counts reasons why the ledger may list chunks that no snapshot
	// needs. Whoever deals with some subtracts just those, and so hides no new one.
	metaUntidy = "untidy"

	// A device run from cron is open for seconds a day, so its undo window also
	// counts the time between runs: a day of each gap at most, and nothing of a gap
	// so long that the clock may be wrong.
	maxGapCounted  = 24 * time.Hour
	maxGapBelieved = 32 * 24 * time.Hour
)

// Private is the space that holds a device's own chunks and the ledger of where
// their copies are. It is safe for concurrent use.
type Private struct {
	dir      string
	files    *store.Store
	index    *index
	catalogs *catalog.Store
	limits   atomic.Pointer[Limits]

	// deciding is held, shared, while a chunk is taken into use or moved in, and
	// exclusively while one is released or deleted. It is held for one batch at most.
	deciding sync.RWMutex
	use      useTracker
}

// OpenPrivate opens HOME/private and its ledger.
func OpenPrivate(home string, catalogs *catalog.Store) (*Private, error) {
	index, err := openIndex(filepath.Join(home, "private.db"), localBucket, hostsBucket)
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(home, "private")
	p := &Private{dir: dir, files: store.At(dir), index: index, catalogs: catalogs}
	p.SetLimits(Limits{Bytes: 1<<63 - 1})
	if err := p.start(); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the private space: %w", err), p.Close())
	}
	return p, nil
}

func (p *Private) start() error {
	var built, wall int64
	err := p.index.view(func(t *txn) error {
		built, wall = t.number(metaBuilt), t.number(metaWall)
		return nil
	})
	if err != nil {
		return err
	}
	if gap := time.Since(time.Unix(0, wall)); gap > 0 && gap < maxGapBelieved {
		p.index.livedBefore += min(gap, maxGapCounted)
	}
	gone := built != 0 && !p.files.Present()
	if err := p.files.Create(); err != nil {
		return fmt.Errorf("is its disk mounted? %w", err)
	}
	if gone {
		if err := p.forgetLocal(); err != nil {
			return err
		}
		built = 0
	}
	err = recoverFiles(p.files, built != 0, func(id crypto.ID) (bool, error) {
		e, err := p.entry(id)
		return e.Local, err
	})
	if err != nil || built != 0 {
		return err
	}
	return p.rebuild()
}

// forgetLocal is for a folder that has gone: what the hosts hold still counts.
func (p *Private) forgetLocal() error {
	for first := range 256 {
		var ids []crypto.ID
		if err := p.scanAll(Bucket(byte(first)), func(e Entry) { ids = append(ids, e.ID) }); err != nil {
			return err
		}
		if err := p.change(ids, func(e *Entry) { e.Local = false }); err != nil {
			return err
		}
	}
	return nil
}

// rebuild takes every chunk file as needed. Release later sorts out which are.
func (p *Private) rebuild() error {
	head, err := p.catalogs.Head()
	if err != nil {
		return err
	}
	for first := range 256 {
		if err := p.AdoptStrays(byte(first)); err != nil {
			return err
		}
	}
	return p.index.update(func(t *txn) error {
		t.setNumber(metaPartial, flags(head > 0))
		t.setNumber(metaBuilt, 1)
		return nil
	})
}

// AdoptStrays lists the chunk files in one bucket that the ledger does not know.
func (p *Private) AdoptStrays(first byte) error {
	p.deciding.Lock()
	defer p.deciding.Unlock()
	files, err := p.files.List(first)
	if err != nil || len(files) == 0 {
		return err
	}
	head, err := p.catalogs.Head()
	if err != nil {
		return err
	}
	return p.index.update(func(t *txn) error {
		for _, file := range files {
			t.changeEntry(file.ID, func(e *Entry) {
				if e.exists() && !e.Local && !readable(p.files, file.ID) {
					return
				}
				if !e.exists() {
					e.want(head + 1)
					t.addUntidy(1)
				}
				if !e.Local {
					e.Local, e.Size = true, file.Size
				}
			})
		}
		return nil
	})
}

// Close closes the ledger.
func (p *Private) Close() error { return p.index.close() }

// NeedsReopening reports whether the ledger has proved damaged, or a write to it is in
// doubt. Opening the space again rebuilds or settles it.
func (p *Private) NeedsReopening() bool { return p.index.needsReopening() }

// SetLimits sets when well-copied chunks should be evicted.
func (p *Private) SetLimits(limits Limits) { p.limits.Store(&limits) }

// Usage returns how much the space holds.
func (p *Private) Usage() (Usage, error) { return p.index.usage() }

// Excess returns how many bytes the space is past its limits, or a negative
// number if it has room.
func (p *Private) Excess() (int64, error) {
	usage, err := p.Usage()
	if err != nil {
		return 0, err
	}
	free, _, err := p.files.Disk()
	limits := p.limits.Load()
	return max(usage.Bytes-limits.Bytes, limits.floor()-free), err
}

// Partial reports whether the ledger was rebuilt and may lack chunks that the
// snapshots need. Want them all, then call Complete.
func (p *Private) Partial() (bool, error) {
	n, err := p.index.number(metaPartial)
	return n != 0, err
}

// Complete records that the ledger lists all that the snapshots need.
func (p *Private) Complete() error { return p.index.setNumber(metaPartial, 0) }

func (p *Private) entry(id crypto.ID) (e Entry, err error) {
	err = p.index.view(func(t *txn) error {
		e = t.entry(id)
		return nil
	})
	return e, err
}

func (p *Private) scanAll(r Range, visit func(Entry)) error {
	return scan(p.index, chunksBucket, r.First[:], r.Last[:], decodeEntry, func(e Entry) bool {
		visit(e)
		return true
	})
}

func (p *Private) change(ids []crypto.ID, apply func(*Entry)) error {
	return p.index.update(func(t *txn) error {
		for _, id := range ids {
			t.changeEntry(id, apply)
		}
		return nil
	})
}

// Get reads and verifies a chunk. One whose file is wrong stops being local, so
// that it is fetched from a host or sealed again from the source.
func (p *Private) Get(_ context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, err := p.files.Get(id)
	if !lost(err) {
		return chunk, err
	}
	if e, err := p.entry(id); err != nil || !e.Local {
		return chunk, firstError(err, ErrAbsent)
	}
	p.deciding.Lock()
	defer p.deciding.Unlock()
	if chunk, err = p.files.Get(id); !lost(err) { // It was on its way in.
		return chunk, err
	}
	if store.Unreadable(err) { // The file stays, for AdoptStrays to try again.
		err = p.change([]crypto.ID{id}, func(e *Entry) { e.Local = false })
	} else {
		_, err = p.withdraw([]crypto.ID{id}, func(Entry) bool { return true })
	}
	return chunk, firstError(err, ErrDamaged)
}

// Restock puts back a needed chunk that was fetched from a host.
func (p *Private) Restock(chunk crypto.Chunk) error {
	staged, err := p.files.Stage(chunk)
	if err != nil {
		return err
	}
	return p.admit([]store.Staged{staged}, func(t *txn, _ uint64) {
		t.changeEntry(chunk.ID(), func(e *Entry) {
			if !e.exists() { // It was released meanwhile.
				e.Number, e.released, e.since = 1, true, t.x.now()
			}
			e.Local, e.Size = true, chunk.Size()
		})
	})
}

// admit syncs staged chunks, has list enter them in the ledger, and publishes them.
func (p *Private) admit(batch []store.Staged, list func(t *txn, head uint64)) error {
	err := p.files.Sync(batch)
	p.deciding.RLock()
	defer p.deciding.RUnlock()
	if err == nil {
		err = p.index.update(func(t *txn) error {
			head, err := p.catalogs.Head()
			list(t, head)
			return err
		})
	}
	if err == nil {
		return p.files.Publish(batch...)
	}
	if !errors.Is(err, errCommitInDoubt) { // Else the next start settles them.
		p.files.Discard(batch...)
	}
	return err
}

// Present reports whether a local chunk has a file of the right size.
func (p *Private) Present(e Entry) bool { return e.Local && p.files.Has(e.ID, e.Size) }
