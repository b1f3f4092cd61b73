package space

import (
	"cmp"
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

	// deletion is held exclusively while chunks are released or deleted, and shared while
	// they are stored or a backup comes to rely on them. It is held for one batch at most.
	deletion sync.RWMutex
	inUse    useTracker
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
	var built bool
	var lastWrite time.Time
	err := p.index.view(func(t *txn) error {
		built = t.number(metaBuilt) != 0
		lastWrite = time.Unix(0, t.number(metaLastWrite))
		return nil
	})
	if err != nil {
		return err
	}
	if gap := time.Since(lastWrite); gap > 0 && gap < maxGapBelieved {
		p.index.earlierRunTime += min(gap, maxGapCounted)
	}
	folderGone := built && !p.files.Present()
	if err := p.files.Create(); err != nil {
		return fmt.Errorf("is its disk mounted? %w", err)
	}
	if folderGone {
		if err := p.forgetLocal(); err != nil {
			return err
		}
		built = false
	}
	err = recoverFiles(p.files, built, func(id crypto.ID) (bool, error) {
		e, err := p.entry(id)
		return e.Local, err
	})
	if err != nil || built {
		return err
	}
	return p.rebuild()
}

// forgetLocal records that no chunk is local, after the space's folder has gone. The
// entries stay, as what the hosts hold still counts.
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

// AdoptStrays enters in the ledger the chunk files that it does not list as local, of
// those whose IDs start with the given byte. A new one counts as needed until a Release.
func (p *Private) AdoptStrays(first byte) error {
	p.deletion.Lock()
	defer p.deletion.Unlock()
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
					return // Get wrote this file off, and it is still unreadable.
				}
				if !e.exists() {
					e.want(head + 1)
					t.addUntidyMarks(1)
				}
				if !e.Local {
					e.Local = true
					e.Size = file.Size
				}
			})
		}
		return nil
	})
}

// Close closes the ledger.
func (p *Private) Close() error { return p.index.close() }

// NeedsReopening reports whether the ledger has proved damaged, or a write to it may
// or may not have been saved. Opening the space again rebuilds it, or finds out which.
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
		return chunk, cmp.Or(err, ErrAbsent)
	}
	p.deletion.Lock()
	defer p.deletion.Unlock()
	chunk, err = p.files.Get(id)
	if !lost(err) { // It was listed but not yet published, and the lock has waited for that.
		return chunk, err
	}
	if store.Unreadable(err) { // The file stays, for AdoptStrays to try again.
		err = p.change([]crypto.ID{id}, func(e *Entry) { e.Local = false })
	} else {
		_, err = p.deleteChunks([]crypto.ID{id}, func(Entry) bool { return true })
	}
	return chunk, cmp.Or(err, ErrDamaged)
}

// Restock puts back a needed chunk that was fetched from a host.
func (p *Private) Restock(chunk crypto.Chunk) error {
	staged, err := p.files.Stage(chunk)
	if err != nil {
		return err
	}
	return p.admit([]store.Staged{staged}, func(t *txn, _ uint64) {
		t.changeEntry(chunk.ID(), func(e *Entry) {
			if !e.exists() { // It was released meanwhile, so it is stored only to expire.
				*e = Entry{ID: e.ID, Number: 1, released: true, releasedAt: t.index.now()}
			}
			e.Local = true
			e.Size = chunk.Size()
		})
	})
}

// admit syncs staged chunks, has list enter them in the ledger, and publishes them.
func (p *Private) admit(batch []store.Staged, list func(t *txn, head uint64)) error {
	err := p.files.Sync(batch)
	p.deletion.RLock()
	defer p.deletion.RUnlock()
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
	if !errors.Is(err, errCommitUnknown) { // If the ledger may list them, the next start decides.
		p.files.Discard(batch...)
	}
	return err
}

// Present reports whether a local chunk has a file of the right size.
func (p *Private) Present(e Entry) bool { return e.Local && p.files.Has(e.ID, e.Size) }
