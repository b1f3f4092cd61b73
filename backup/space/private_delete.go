package space

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/redundancy"
)

// Everything that can take a whole chunk out of a private space, or end this
// device's claim on one, is in this file.

// Evict deletes local chunks that hosts have just confirmed. The caller must have
// asked them now: the ledger's holders are not enough to go by.
func (p *Private) Evict(ids []crypto.ID) (Usage, error) {
	p.deciding.Lock()
	defer p.deciding.Unlock()
	return p.withdraw(ids, func(e Entry) bool { return e.wanted() && redundancy.Readable(redundancy.Devices(e.Holders)) })
}

// Expire deletes the local chunks that were released a whole undo window ago.
func (p *Private) Expire(window time.Duration) (freed Usage, err error) {
	due := func(e Entry) bool { return e.released && p.index.now()-e.since >= window }
	var ids []crypto.ID
	err = p.scanAll(Everything(), func(e Entry) {
		if due(e) {
			ids = append(ids, e.ID)
		}
	})
	for batch := range slices.Chunk(ids, pageSize) {
		if err != nil {
			break
		}
		var part Usage
		p.deciding.Lock()
		part, err = p.withdraw(batch, func(e Entry) bool { return due(e) && !p.use.contains(e.ID) })
		p.deciding.Unlock()
		freed = Usage{freed.Chunks + part.Chunks, freed.Bytes + part.Bytes}
	}
	return freed, err
}

// withdraw deletes the files of the local chunks that decide picks. It needs p.deciding.
func (p *Private) withdraw(ids []crypto.ID, decide func(Entry) bool) (freed Usage, err error) {
	var leaving []crypto.ID
	err = p.index.update(func(t *txn) error {
		for _, id := range ids {
			t.changeEntry(id, func(e *Entry) {
				if e.Local && decide(*e) {
					leaving, e.Local = append(leaving, id), false
					freed.add(+1, e.Size)
				}
			})
		}
		return p.files.Condemn(leaving)
	})
	return freed, settle(p.files, leaving, err)
}

// Untidy reports whether the ledger may list chunks that no snapshot needs.
func (p *Private) Untidy() (bool, error) {
	n, err := p.index.number(metaUntidy)
	return n != 0, err
}

// MarkUntidy makes Untidy report true until a Release has finished. Call it
// before forgetting snapshots, so that a crash in between leaks nothing.
func (p *Private) MarkUntidy() error { return p.addUntidy(1) }

func (p *Private) addUntidy(n int64) error {
	return p.index.update(func(t *txn) error {
		t.addUntidy(n)
		return nil
	})
}

func (t *txn) addUntidy(n int64) { t.setNumber(metaUntidy, max(0, t.number(metaUntidy)+n)) }

// Release ends the device's claim on every chunk in the ledger that nothing needs.
//
// findNeeded must report every chunk of every snapshot that this device, or one
// of the retired ones, keeps. If it fails, nothing is released. Backups may run
// meanwhile: whatever they use is spared, also if they end before Release does.
func (p *Private) Release(retired []crypto.DeviceID, findNeeded func(need func(crypto.ID)) error) (released Usage, err error) {
	if p.catalogs.Cloned() {
		return released, catalog.ErrCloned
	}
	p.use.begin()
	defer p.use.end()
	reasons, err := p.index.number(metaUntidy)
	if err != nil {
		return released, err
	}
	needed := idSet{}
	if err := findNeeded(func(id crypto.ID) { needed[shorten(id)] = struct{}{} }); err != nil {
		return released, err
	}
	var unneeded []crypto.ID
	err = p.Scan(Everything(), func(e Entry) bool {
		if _, ok := needed[shorten(e.ID)]; !ok {
			unneeded = append(unneeded, e.ID)
		}
		return true
	})
	spared := false
	for batch := range slices.Chunk(unneeded, catalog.MaxReleases) {
		if err != nil {
			break
		}
		before := released.Chunks
		err = p.releaseBatch(batch, retired, &released)
		spared = spared || released.Chunks-before < int64(len(batch))
	}
	if err != nil || spared {
		return released, err
	}
	return released, p.addUntidy(-reasons)
}

// releaseBatch marks the ledger before it signs the record. After a crash in
// between, the hosts still have the claims and the next survey brings them back.
// The other order could leave the ledger trusting claims that are gone.
func (p *Private) releaseBatch(ids []crypto.ID, retired []crypto.DeviceID, released *Usage) error {
	p.deciding.Lock()
	defer p.deciding.Unlock()
	if ids = slices.DeleteFunc(slices.Clone(ids), p.use.contains); len(ids) == 0 {
		return nil
	}
	err := p.change(ids, func(e *Entry) {
		released.add(+1, e.Size)
		e.released, e.since, e.Holders = true, p.index.now(), nil
	})
	if err != nil {
		return err
	}
	return p.catalogs.Release(ids, retired)
}

// An idSet keeps 8 bytes of each ID. A collision only keeps a chunk longer.
type idSet map[uint64]struct{}

func shorten(id crypto.ID) uint64 { return binary.BigEndian.Uint64(id[:]) }

// A useTracker remembers the chunks that backups have used, until no backup and
// no release is running.
type useTracker struct {
	mu      sync.Mutex
	running int
	used    idSet
}

func (u *useTracker) begin() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.running++; u.running == 1 {
		u.used = idSet{}
	}
}

func (u *useTracker) end() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.running--; u.running == 0 {
		u.used = nil
	}
}

func (u *useTracker) add(id crypto.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.used[shorten(id)] = struct{}{}
}

func (u *useTracker) contains(id crypto.ID) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	_, ok := u.used[shorten(id)]
	return ok
}
