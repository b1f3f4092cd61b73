package space

import (
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/redundancy"
)

// Everything that can take an intact chunk out of a private space, or end this
// device's claim on one, is in this file. There are two paths:
//
//   - Evict deletes the local file of a chunk that is still needed, because hosts
//     have copies. Package push calls it when the space is short of room. The claim
//     stays, and so does the entry in the ledger, so the chunk can be fetched again.
//   - Release ends the claim on a chunk that no snapshot needs, and deletes nothing.
//     The device calls it while the space is Untidy, as after a forget. Expire deletes
//     the local file once the undo window has passed. Hosts learn of the release from
//     the catalog, and wait out windows of their own. While any copy is left, an
//     undelete can claim the chunk again, through Run.Inherit.

// Evict deletes local chunks that hosts have just confirmed. The caller must have
// asked them now: the ledger's holders are not enough to go by.
//
// As a last check, it keeps a chunk for which the ledger has no holder. It also keeps
// a released one, whose file must last for the undo window.
func (p *Private) Evict(ids []crypto.ID) (Usage, error) {
	p.deletion.Lock()
	defer p.deletion.Unlock()
	return p.deleteChunks(ids, func(e Entry) bool {
		return e.wanted() && redundancy.Readable(redundancy.Devices(e.Holders))
	})
}

// Expire deletes the local chunks that were released a whole undo window ago, by the
// space's own clock. It keeps any that a running backup has asked for.
func (p *Private) Expire(window time.Duration) (freed Usage, err error) {
	due := func(e Entry) bool { return e.released && p.index.now()-e.releasedAt >= window }
	var ids []crypto.ID
	err = p.scanAll(Everything(), func(e Entry) {
		if due(e) {
			ids = append(ids, e.ID)
		}
	})
	if err != nil {
		return freed, err
	}
	for batch := range slices.Chunk(ids, pageSize) {
		// The scan held no lock, so a backup may have claimed a chunk again since.
		p.deletion.Lock()
		part, err := p.deleteChunks(batch, func(e Entry) bool { return due(e) && !p.inUse.contains(e.ID) })
		p.deletion.Unlock()
		freed.Chunks += part.Chunks
		freed.Bytes += part.Bytes
		if err != nil {
			return freed, err
		}
	}
	return freed, nil
}

// deleteChunks deletes the files of those local chunks that mayDelete accepts. It marks
// the files, updates the ledger and only then deletes, so that the next start can finish
// or undo what a crash interrupts. The caller holds p.deletion exclusively.
func (p *Private) deleteChunks(ids []crypto.ID, mayDelete func(Entry) bool) (freed Usage, err error) {
	var condemned []crypto.ID
	err = p.index.update(func(t *txn) error {
		for _, id := range ids {
			t.changeEntry(id, func(e *Entry) {
				if e.Local && mayDelete(*e) {
					e.Local = false
					condemned = append(condemned, id)
					freed.add(+1, e.Size)
				}
			})
		}
		return p.files.Condemn(condemned)
	})
	return freed, finishDeleting(p.files, condemned, err)
}

// Release ends the device's claim on every chunk in the ledger that nothing needs.
//
// It ends the claims of the retired devices on those chunks too. They are devices of the
// same owner that were taken out of the swarm, and so cannot release for themselves.
//
// findNeeded must report every chunk of every snapshot that this device, or one
// of the retired ones, keeps. If it fails, nothing is released. Backups may run
// meanwhile: whatever they use is spared, also if they end before Release does.
func (p *Private) Release(retired []crypto.DeviceID, findNeeded func(need func(crypto.ID)) error) (released Usage, err error) {
	// If another machine signs with this device's key, it may need chunks for
	// snapshots that this one has not heard of.
	if p.catalogs.Cloned() {
		return released, catalog.ErrCloned
	}
	// A backup that ends from here on has a snapshot that findNeeded may miss, so
	// what it used must be remembered until Release returns.
	p.inUse.begin()
	defer p.inUse.end()
	marksAtStart, err := p.index.number(metaUntidyMarks)
	if err != nil {
		return released, err
	}
	unneeded, err := p.findUnneeded(findNeeded)
	if err != nil {
		return released, err
	}
	for batch := range slices.Chunk(unneeded, catalog.MaxReleases) {
		if err := p.releaseBatch(batch, retired, &released); err != nil {
			return released, err
		}
	}
	if released.Chunks < int64(len(unneeded)) {
		// A backup was using some. It may never finish, so the space stays untidy.
		return released, nil
	}
	return released, p.addUntidyMarks(-marksAtStart)
}

// findUnneeded lists the chunks that the device claims and findNeeded does not report.
func (p *Private) findUnneeded(findNeeded func(need func(crypto.ID)) error) (unneeded []crypto.ID, err error) {
	needed := idSet{}
	if err := findNeeded(needed.add); err != nil {
		return nil, err
	}
	err = p.Scan(Everything(), func(e Entry) bool {
		if !needed.contains(e.ID) {
			unneeded = append(unneeded, e.ID)
		}
		return true
	})
	return unneeded, err
}

// releaseBatch releases those of the chunks that no backup has used, in one signed
// catalog record, and adds them to released.
//
// It updates the ledger before it signs the record. After a crash in between, the hosts
// still have the claims, and RecordSurvey puts them back into the ledger. The other
// order could leave the ledger trusting claims that are gone.
func (p *Private) releaseBatch(ids []crypto.ID, retired []crypto.DeviceID, released *Usage) error {
	p.deletion.Lock()
	defer p.deletion.Unlock()
	unused := slices.DeleteFunc(slices.Clone(ids), p.inUse.contains)
	if len(unused) == 0 {
		return nil
	}
	err := p.change(unused, func(e *Entry) {
		released.add(+1, e.Size)
		e.released = true
		e.releasedAt = p.index.now()
		e.Holders = nil
	})
	if err != nil {
		return err
	}
	return p.catalogs.Release(unused, retired)
}

// metaUntidyMarks counts the events that may have left unneeded chunks in the ledger: a
// forget, a backup that has no snapshot yet, or a stray file or claim that was adopted.
// It is a count and not a flag so that Release can subtract the marks that it found at
// its start. One that is added while it runs then remains, for the next Release.
const metaUntidyMarks = "untidy"

// Untidy reports whether the ledger may list chunks that no snapshot needs.
func (p *Private) Untidy() (bool, error) {
	marks, err := p.index.number(metaUntidyMarks)
	return marks != 0, err
}

// MarkUntidy makes Untidy report true until a Release has finished. Call it
// before forgetting snapshots, so that a crash in between leaks nothing.
func (p *Private) MarkUntidy() error { return p.addUntidyMarks(1) }

func (p *Private) addUntidyMarks(n int64) error {
	return p.index.update(func(t *txn) error {
		t.addUntidyMarks(n)
		return nil
	})
}

// addUntidyMarks stops at zero, as a backup and a Release may both subtract the backup's mark.
func (t *txn) addUntidyMarks(n int64) {
	t.setNumber(metaUntidyMarks, max(0, t.number(metaUntidyMarks)+n))
}
