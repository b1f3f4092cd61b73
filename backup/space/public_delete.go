package space

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/crypto"
)

// Everything that can take a claim or an intact chunk out of a public space is in
// this file. There are three paths:
//
//   - Nobody needs the chunk. ApplyReleases or Disown ends its last claim, or Settle
//     shows that it has none. That opens the undo window, after which Expire deletes it.
//     Package heal calls Expire at each check. Until then, a new claim saves the chunk.
//   - The chunk is needed, but enough other hosts have vouched for it: they have proved
//     their copies and taken over its claims. Drop deletes it at once, after an election
//     or a move to another host. It can be fetched from those hosts, its vouchers.
//   - The host has left its swarm. Abandon deletes everything, with no undo window.
//
// A deleted chunk leaves a tombstone in the index: see holding.tombstone.

// rememberMoves is how long a tombstone names the hosts that a chunk was handed over to.
const rememberMoves = 30 * 24 * time.Hour

// A Handover is a chunk whose claims other hosts have durably taken over.
type Handover struct {
	ID       crypto.ID
	Claims   claim.Set // The claims that the vouchers were given.
	Vouchers []crypto.DeviceID
}

// Drop deletes chunks that have been handed over, and returns the size of each
// that it deleted. It keeps a chunk that has gained a claim since, one whose
// claims are unknown, and one that is waiting out its undo window.
//
// That there are enough vouchers, and that they proved their copies, is for the caller to ensure.
func (p *Public) Drop(handovers []Handover) (map[crypto.ID]int64, error) {
	byID := make(map[crypto.ID]Handover, len(handovers))
	ids := make([]crypto.ID, len(handovers))
	for i, handover := range handovers {
		byID[handover.ID] = handover
		ids[i] = handover.ID
	}
	dropped := map[crypto.ID]int64{}
	p.deletion.Lock()
	defer p.deletion.Unlock()
	err := p.deleteChunks(ids, func(e *edit, h *holding) bool {
		handover := byID[h.id]
		vouchers := without(handover.Vouchers, p.self)
		switch {
		case !h.held: // It is gone already, or is damaged and keeps its claims for the repair.
			return false
		case h.claimsUnknown: // It may have claims that the vouchers were not given.
			return false
		case !h.claims.Needed(): // Only Expire may end an undo window.
			return false
		case !handover.Claims.Covers(h.claims): // A claim came in during the handover.
			return false
		case len(vouchers) == 0: // A host cannot vouch for its own copy.
			return false
		}
		for _, claimant := range h.claims.Claimants() {
			tally := e.tallyOf(claimant)
			tally.WentTo = with(tally.WentTo, vouchers...)
		}
		dropped[h.id] = h.size
		*h = h.tombstone(e.index.now(), vouchers)
		return true
	})
	if err != nil {
		return nil, err
	}
	return dropped, nil
}

// appliedBucket holds, by device, the summary of the part of its catalog whose releases are applied.
var appliedBucket = []byte("applied")

func (p *Public) applied(device crypto.DeviceID) (applied catalog.Summary, err error) {
	err = p.index.view(func(t *txn) error {
		if r := t.get(appliedBucket, device[:]); r != nil {
			applied = catalog.Summary{Number: uint64(r.int()), Digest: [32]byte(r.rest)}
		}
		return nil
	})
	return applied, err
}

func (t *txn) setApplied(device crypto.DeviceID, applied catalog.Summary) {
	t.put(appliedBucket, device[:], append(appendInts(nil, int64(applied.Number)), applied.Digest[:]...))
}

// ApplyReleases ends the claims that a device has released in its catalog since the
// last call. It deletes nothing. A release is remembered even for a chunk that is not
// here, so that a host which slept through it cannot bring the chunk back.
//
// It stops at a gap or a fork in the catalog. A record may also release the claims of
// devices that it names as retired. retired returns those of them for which the signer
// may speak, or false if that is not known yet, in which case the record waits.
func (p *Public) ApplyReleases(catalogs *catalog.Store, device crypto.DeviceID, retired func(named []crypto.DeviceID) ([]crypto.DeviceID, bool)) error {
	before, err := p.applied(device)
	if err != nil {
		return err
	}
	unbroken, err := catalogs.Unbroken(device)
	if err != nil || unbroken <= before.Number {
		return err
	}
	applied := before
	for record, err := range catalogs.Since(device, before) {
		if err != nil {
			return err
		}
		// Past a fork, two machines have signed under one key, and one may release what
		// the other needs. Past a gap, the missing record could hide a fork.
		if record.Number > unbroken {
			break
		}
		// Since skips a record that it finds damaged, which is a gap that Unbroken did not see.
		if record.Number != applied.Number+1 {
			break
		}
		if len(record.Releases) > 0 && len(record.Retired) > 0 {
			var known bool
			record.Retired, known = retired(record.Retired)
			if !known {
				break
			}
		}
		applied = applied.Next(record)
		if len(record.Releases) > 0 {
			if err := p.applyRecord(record, applied); err != nil {
				return err
			}
		}
	}
	if applied == before {
		return nil
	}
	// The last records may have released nothing, and need not be read again.
	return p.edit(func(e *edit) { e.setApplied(device, applied) })
}

// finalNumber is the record number under which a retired device's claims are released.
// It beats every claim, as a retired device makes no more.
const finalNumber = 1<<63 - 1

// applyRecord adds a record's releases to the chunks' claims. A claim that was made
// under the same or a later record survives: see package claim.
func (p *Public) applyRecord(record *catalog.Record, applied catalog.Summary) error {
	return p.edit(func(e *edit) {
		e.setApplied(record.Device, applied)
		for _, id := range record.Releases {
			e.change(id, func(h *holding) {
				h.claims = h.claims.Release(record.Device, record.Number)
				for _, retired := range record.Retired {
					h.claims = h.claims.Release(retired, finalNumber)
				}
			})
		}
	})
}

// Disown ends the claims of a device whose owner was removed from the swarm. Package heal
// calls it once the removal has stood for 30 days. It deletes nothing. It erases the claims
// and records no release, so that the same claims are accepted if the owner is invited again.
func (p *Public) Disown(device crypto.DeviceID) error {
	tally, err := p.Tally(device)
	if err != nil || tally.Chunks == 0 { // Every check calls Disown again, and is spared the scan.
		return err
	}
	claimed := func(h holding) bool { return h.claims.NeededBy(device) }
	return p.changeAll(claimed, func(h *holding) {
		h.claims = slices.DeleteFunc(slices.Clone(h.claims), func(c claim.Claim) bool { return c.Device == device })
	})
}

// A host that finds chunk files which its index does not list cannot know who claims
// them, and keeps them. These keys of the meta bucket track how it finds out.
const (
	// metaUnknownSince is when such chunks were last found, by the space's clock. It is
	// zero while no device is being waited for.
	metaUnknownSince = "doubt"
	// metaReclaimedBy, followed by a device's ID, holds the value that metaUnknownSince had
	// when that device last called Settle. If more chunks are found, the two differ again:
	// the device could not claim those then, and must answer once more.
	metaReclaimedBy = "settled "
)

// InDoubt reports whether the space has found chunks with unknown claims, and waits
// for devices to Settle.
func (p *Public) InDoubt() (bool, error) {
	unknownSince, err := p.index.number(metaUnknownSince)
	return unknownSince > 0, err
}

// Settle takes a device's word that it has claimed again all that it needs here.
// Once each of the claimants has said so, no claim is unknown any more, and the undo
// window opens for the chunks that nobody claimed. A host that lost its index needs
// this for chunks that no fellow holds, since a fellow would tell it the claims.
func (p *Public) Settle(device crypto.DeviceID, claimants []crypto.DeviceID) error {
	// The lock keeps AdoptStrays from adding a chunk that the claimants have not seen.
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	allReclaimed := false
	err := p.edit(func(e *edit) {
		unknownSince := e.number(metaUnknownSince)
		if unknownSince == 0 {
			return
		}
		e.setNumber(metaReclaimedBy+device.String(), unknownSince)
		silent := func(d crypto.DeviceID) bool { return e.number(metaReclaimedBy+d.String()) != unknownSince }
		allReclaimed = !slices.ContainsFunc(claimants, silent)
	})
	if err != nil || !allReclaimed {
		return err
	}
	unknown := func(h holding) bool { return h.claimsUnknown }
	if err := p.changeAll(unknown, func(h *holding) { h.claimsUnknown = false }); err != nil {
		return err
	}
	return p.index.setNumber(metaUnknownSince, 0)
}

// Expire deletes the chunks that have had no claim for the whole undo window,
// counting only time during which this host was running. It keeps those whose claims
// are unknown. It also erases the vouchers from tombstones older than rememberMoves.
func (p *Public) Expire(window time.Duration) (freed Usage, err error) {
	p.windowOpen.Store(false)
	due := func(h holding) bool {
		age := p.index.now() - h.since
		if h.isTombstone() {
			return len(h.fellows) > 0 && age >= rememberMoves
		}
		if h.needed() {
			return false
		}
		p.windowOpen.Store(true)
		return age >= window
	}
	err = p.inBatches(due, func(ids []crypto.ID) error {
		p.deletion.Lock()
		defer p.deletion.Unlock()
		return p.deleteChunks(ids, func(e *edit, h *holding) bool {
			if !due(*h) { // The scan held no lock, and the chunk has been claimed again since.
				return false
			}
			before := *h
			*h = before.tombstone(e.index.now(), nil)
			h.expired = before.held || before.expired
			if before.held {
				freed.add(+1, before.size)
			}
			return before.held
		})
	})
	return freed, errors.Join(err, p.saveClock())
}

// saveClock writes the space's clock to the index while an undo window is open. Otherwise
// only a change writes it, and a host that is idle would lose its waiting at each shutdown.
func (p *Public) saveClock() error {
	if !p.windowOpen.Load() {
		return nil
	}
	return p.index.setNumber(metaRunTime, int64(p.index.now()))
}

// Abandon deletes every chunk, claimed or not, at once and for good. It is for a host that
// has left its swarm. It checks nothing: the caller must first have seen to it that other
// hosts hold the chunks.
func (p *Public) Abandon() error {
	return p.inBatches(func(h holding) bool { return !h.isTombstone() }, func(ids []crypto.ID) error {
		p.deletion.Lock()
		defer p.deletion.Unlock()
		return p.deleteChunks(ids, func(e *edit, h *holding) bool {
			*h = h.tombstone(e.index.now(), nil)
			return true
		})
	})
}

// deleteChunks has decide update each chunk's entry, and deletes the files of those for
// which it returns true. It marks the files, updates the index and only then deletes, so
// that the next start can finish or undo what a crash interrupts. The caller holds
// p.deletion exclusively.
func (p *Public) deleteChunks(ids []crypto.ID, decide func(*edit, *holding) bool) error {
	var condemned, unclaimed []crypto.ID
	err := p.edit(func(e *edit) {
		for _, id := range ids {
			e.change(id, func(h *holding) {
				wasNeeded := h.needed()
				if !decide(e, h) {
					return
				}
				condemned = append(condemned, id)
				if !wasNeeded {
					unclaimed = append(unclaimed, id)
				}
			})
		}
		e.fail(p.files.Condemn(condemned))
	})
	if err != nil {
		// The index still lists the chunks, so others may count on those that have claims.
		// Even a full disk, where finishDeleting goes ahead, must not cost one of them.
		condemned = unclaimed
	}
	return finishDeleting(p.files, condemned, err)
}

// changeAll applies a change to every entry that matches.
func (p *Public) changeAll(match func(holding) bool, apply func(*holding)) error {
	return p.inBatches(match, func(ids []crypto.ID) error {
		return p.edit(func(e *edit) {
			for _, id := range ids {
				e.change(id, apply)
			}
		})
	})
}

// inBatches calls act with the IDs of the entries that match, pageSize at a time. It
// takes no lock, so an entry may have changed by the time that act gets it.
func (p *Public) inBatches(match func(holding) bool, act func([]crypto.ID) error) error {
	var batch []crypto.ID
	var actErr error
	err := p.scan(Everything(), func(h holding) bool {
		if match(h) {
			batch = append(batch, h.id)
		}
		if len(batch) == pageSize {
			actErr = act(batch)
			batch = nil
		}
		return actErr == nil
	})
	if err != nil || actErr != nil || len(batch) == 0 {
		return cmp.Or(err, actErr)
	}
	return act(batch)
}
