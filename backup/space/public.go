package space

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"kith/backup/internal/store"
	"kith/crypto"
)

// Public is the space in which a host keeps chunks for others. It is safe for
// concurrent use, and every change is on the disk when its method returns.
type Public struct {
	dir   string
	self  crypto.DeviceID
	files *store.Store
	index *index

	// deletion is held exclusively while chunks are deleted or strays adopted, and shared
	// while chunks or claims are added. So nothing is confirmed while its file is going.
	deletion sync.RWMutex
	intake   intakeState
	// windowOpen is set if the last Expire met a chunk in its undo window.
	windowOpen atomic.Bool
}

// OpenPublic opens HOME/public and its index. It opens even when the folder's
// disk is not mounted, but then refuses all work: see Ready.
func OpenPublic(home string, self crypto.DeviceID) (*Public, error) {
	index, err := openIndex(filepath.Join(home, "public.db"), talliesBucket, appliedBucket)
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(home, "public")
	p := &Public{dir: dir, self: self, files: store.At(dir), index: index}
	p.intake.expected = map[crypto.ID]*Intake{}
	if err := p.start(); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the public space: %w", err), p.Close())
	}
	return p, nil
}

func (p *Public) start() error {
	usage, err := p.Usage()
	if err != nil {
		return err
	}
	if usage.Chunks > 0 && !p.files.Present() {
		return nil // The disk is not mounted. An empty folder in its place would hide that.
	}
	if err := p.files.Create(); err != nil {
		return err
	}
	built, err := p.index.number(metaBuilt)
	if err != nil {
		return err
	}
	err = recoverFiles(p.files, built != 0, func(id crypto.ID) (bool, error) {
		h, err := p.holding(id)
		return h.held, err
	})
	if err != nil || built != 0 {
		return err
	}
	for first := range 256 {
		if err := p.AdoptStrays(byte(first)); err != nil {
			return err
		}
	}
	return p.index.setNumber(metaBuilt, 1)
}

// AdoptStrays enters in the index the chunk files that it does not list as held, of those
// whose IDs start with the given byte. Their claims are unknown, so they count as claimed
// until a fellow has told the claims, or the claimants have called Settle.
func (p *Public) AdoptStrays(first byte) error {
	p.deletion.Lock()
	defer p.deletion.Unlock()
	files, err := p.files.List(first)
	if err != nil || len(files) == 0 {
		return err
	}
	var undeleted []crypto.ID // The disk failed to delete these.
	err = p.edit(func(e *edit) {
		for _, file := range files {
			h := e.holding(file.ID)
			expiredOrDropped := h.isTombstone() && (h.expired || len(h.fellows) > 0)
			switch {
			case h.held: // It is no stray.
			case h.damaged && !readable(p.files, file.ID): // It still waits for a repair.
			case expiredOrDropped && p.files.Condemned(file.ID):
				undeleted = append(undeleted, file.ID)
			default:
				e.setNumber(metaUnknownSince, int64(e.index.now())+1) // Never zero.
				e.change(file.ID, func(h *holding) {
					if !h.damaged { // A damaged chunk has kept its claims.
						h.claimsUnknown = true
					}
					h.markHeld(file.Size)
				})
			}
		}
	})
	return finishDeleting(p.files, undeleted, err)
}

// Close closes the index.
func (p *Public) Close() error {
	_ = p.saveClock() // Without it, a window only ends later.
	return p.index.close()
}

// NeedsReopening reports whether the index has proved damaged, or a write to it may
// or may not have been saved. Opening the space again rebuilds it, or finds out which.
func (p *Public) NeedsReopening() bool { return p.index.needsReopening() }

// Ready returns ErrUnmounted if the chunks' folder is not there.
func (p *Public) Ready() error {
	if p.files.Present() {
		return nil
	}
	return fmt.Errorf("%w: mount the disk that holds %s or, if it is gone for good, delete %s",
		ErrUnmounted, p.dir, p.index.path)
}

// Usage returns how much the space holds.
func (p *Public) Usage() (Usage, error) { return p.index.usage() }

// Tally sums up what the space has to do with one device.
func (p *Public) Tally(device crypto.DeviceID) (tally *Tally, err error) {
	err = p.index.view(func(t *txn) error {
		tally = t.tally(device)
		return nil
	})
	return tally, err
}

func (p *Public) holding(id crypto.ID) (h holding, err error) {
	err = p.index.view(func(t *txn) error {
		h = t.holding(id)
		return nil
	})
	return h, err
}

func (p *Public) edit(apply func(*edit)) error {
	if err := p.Ready(); err != nil {
		return err
	}
	return p.index.update(func(t *txn) error {
		e := &edit{t, map[crypto.DeviceID]*Tally{}}
		apply(e)
		e.saveTallies()
		return nil
	})
}

// Get reads and verifies a chunk. One whose file is wrong stops counting as held,
// so that it will be replaced.
func (p *Public) Get(id crypto.ID) (crypto.Chunk, error) {
	chunk, err := p.files.Get(id)
	if !lost(err) {
		return chunk, err
	}
	if err := p.Ready(); err != nil {
		return chunk, err
	}
	if h, err := p.holding(id); err != nil || !h.held {
		return chunk, cmp.Or(err, ErrAbsent)
	}
	p.deletion.Lock()
	defer p.deletion.Unlock()
	chunk, err = p.files.Get(id)
	if !lost(err) { // It was listed but not yet published, and the lock has waited for that.
		return chunk, err
	}
	// A file with the wrong bytes is deleted. One that cannot be read stays, for
	// AdoptStrays to try again or a repair to replace.
	keepFile := store.Unreadable(err)
	outcome := ErrAbsent
	err = p.deleteChunks([]crypto.ID{id}, func(_ *edit, h *holding) bool {
		if h.held {
			h.markDamaged()
			outcome = ErrDamaged
		}
		return h.damaged && !keepFile
	})
	return chunk, cmp.Or(err, outcome)
}

// lost reports whether a read failed through the fault of the chunk's file, and not for
// a passing reason such as too many open files.
func lost(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, crypto.ErrMismatch) ||
		errors.Is(err, io.ErrUnexpectedEOF) || store.Unreadable(err)
}

// Notes returns what the space knows of each chunk, in the same order.
func (p *Public) Notes(ids []crypto.ID) ([]Note, error) {
	notes := make([]Note, len(ids))
	err := p.index.view(func(t *txn) error {
		for i, id := range ids {
			notes[i] = t.holding(id).note(p.self)
		}
		return p.Ready()
	})
	return notes, err
}

// Scan visits the chunks held in a range, in order, until visit returns false.
// visit may use the space.
func (p *Public) Scan(r Range, visit func(Note) bool) error {
	return p.scan(r, func(h holding) bool { return !h.held || visit(h.note(p.self)) })
}

// ScanDamaged visits the chunks that should be here and need replacing.
func (p *Public) ScanDamaged(visit func(Note) bool) error {
	return p.scan(Everything(), func(h holding) bool { return !h.damaged || visit(h.note(p.self)) })
}

func (p *Public) scan(r Range, visit func(holding) bool) error {
	if err := p.Ready(); err != nil {
		return err
	}
	return scan(p.index, chunksBucket, r.First[:], r.Last[:], decodeHolding, visit)
}

// Merge takes over the claims and fellows that another device's notes name, for
// the chunks held here, and returns this host's own notes in the same order. A
// returned note that lists this host confirms that the chunk's file is present
// and that the claims are durable.
func (p *Public) Merge(from crypto.DeviceID, notes []Note) ([]Note, error) {
	if err := p.verifyPresent(notes); err != nil {
		return nil, err
	}
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	own := make([]Note, len(notes))
	err := p.edit(func(e *edit) {
		for i, n := range notes {
			own[i] = e.change(n.ID, func(h *holding) {
				if h.held {
					p.learn(h, from, n)
				}
			}).note(p.self)
		}
	})
	return own, err
}

// learn adds what a note says of a chunk that is held. The caller holds p.deletion, shared.
//
// On a full disk, Expire may have deleted an unclaimed chunk's file and left its entry.
// So before a new claim on such a chunk is confirmed, learn checks that the file is there.
func (p *Public) learn(h *holding, from crypto.DeviceID, n Note) {
	wasNeeded := h.needed()
	h.learn(p.self, from, n)
	if !wasNeeded && h.needed() && !p.files.Has(h.id, h.size) {
		h.markDamaged()
	}
}

// verifyPresent has Get mark as damaged each chunk whose file is missing or of the wrong size.
func (p *Public) verifyPresent(notes []Note) error {
	for _, n := range notes {
		h, err := p.holding(n.ID)
		if err == nil && h.held && !p.files.Has(n.ID, h.size) {
			_, err = p.Get(n.ID)
		}
		if err != nil && !errors.Is(err, ErrAbsent) && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	return nil
}

// Correct takes in a host's answers about chunks held here. It is Merge, except
// that a host which says that it lacks a chunk stops being that chunk's fellow.
func (p *Public) Correct(from crypto.DeviceID, answers []Note) error {
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	return p.edit(func(e *edit) {
		for _, n := range answers {
			e.change(n.ID, func(h *holding) {
				if !h.held {
					return
				}
				if !n.HeldBy(from) {
					h.fellows = without(h.fellows, from)
					n.Claims = nil
				}
				p.learn(h, from, n)
			})
		}
	})
}

// Capacity returns the size of the disk that the space is on.
func (p *Public) Capacity() (int64, error) {
	_, total, err := p.files.Disk()
	if errors.Is(err, os.ErrNotExist) {
		err = p.Ready()
	}
	return total, err
}
