package space

import (
	"errors"
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/crypto"
)

// Everything that can take a claim or a whole chunk out of a public space is in
// this file.

const (
	// rememberMoves is how long a host can say where a chunk that it handed over went.
	rememberMoves = 30 * 24 * time.Hour
	// metaDoubt is when chunks with unknown claims were last found, or zero. Under
	// metaSettled and a device's ID is the doubt that the device has answered.
	metaDoubt, metaSettled = "doubt", "settled "
)

// A Handover is a chunk whose claims other hosts have durably taken over.
type Handover struct {
	ID       crypto.ID
	Claims   claim.Set // The claims that the vouchers were given.
	Vouchers []crypto.DeviceID
}

// Drop deletes chunks that have been handed over, and returns the size of each
// that it deleted. It keeps a chunk that has gained a claim since, one whose
// claims are unknown, and one that is waiting out its undo window.
func (p *Public) Drop(handovers []Handover) (map[crypto.ID]int64, error) {
	byID := make(map[crypto.ID]Handover, len(handovers))
	ids := make([]crypto.ID, len(handovers))
	for i, handover := range handovers {
		byID[handover.ID], ids[i] = handover, handover.ID
	}
	dropped := map[crypto.ID]int64{}
	p.moving.Lock()
	defer p.moving.Unlock()
	err := p.withdraw(ids, func(e *edit, h *holding) bool {
		handover := byID[h.id]
		vouchers := without(handover.Vouchers, p.self)
		if !h.held || h.unsure || !h.claims.Needed() || !handover.Claims.Covers(h.claims) || len(vouchers) == 0 {
			return false
		}
		for _, device := range h.claims.Claimants() {
			tally := e.tallyOf(device)
			tally.WentTo = with(tally.WentTo, vouchers...)
		}
		dropped[h.id] = h.size
		*h = h.leave(e.x.now(), vouchers)
		return true
	})
	if err != nil {
		return nil, err
	}
	return dropped, nil
}

var appliedBucket = []byte("applied")

// ApplyReleases carries out the releases in a device's catalog that it has not
// yet. A release is remembered even for a chunk that is not here, so that a host
// which slept through it cannot bring the chunk back.
//
// It stops at a gap or a fork in the catalog. For a record that speaks for other
// devices, retired returns those for which it may, or false if that is not known yet.
func (p *Public) ApplyReleases(catalogs *catalog.Store, device crypto.DeviceID, retired func(named []crypto.DeviceID) ([]crypto.DeviceID, bool)) error {
	var applied catalog.Summary
	err := p.index.view(func(t *txn) error {
		if r := t.get(appliedBucket, device[:]); r != nil {
			applied = catalog.Summary{Number: uint64(r.int()), Digest: [32]byte(r.rest)}
		}
		return nil
	})
	if err != nil {
		return err
	}
	unbroken, err := catalogs.Unbroken(device)
	if err != nil || unbroken <= applied.Number {
		return err
	}
	var reached catalog.Summary
	for r, err := range catalogs.Since(device, applied) {
		if err != nil {
			return err
		}
		known := true
		if len(r.Releases) > 0 && len(r.Retired) > 0 {
			r.Retired, known = retired(r.Retired)
		}
		if !known || r.Number > unbroken || r.Number != applied.Number+1 { // The last is an earlier record found damaged.
			break
		}
		applied = applied.Next(r)
		if reached = applied; len(r.Releases) > 0 {
			if err := p.release(device, applied, r); err != nil {
				return err
			}
		}
	}
	if reached.Number == 0 {
		return nil
	}
	return p.release(device, reached, nil)
}

// finalNumber beats every claim, as a retired device makes no more.
const finalNumber = 1<<63 - 1

func (p *Public) release(device crypto.DeviceID, applied catalog.Summary, r *catalog.Record) error {
	return p.edit(func(e *edit) {
		e.put(appliedBucket, device[:], append(appendInts(nil, int64(applied.Number)), applied.Digest[:]...))
		if r == nil {
			return
		}
		for _, id := range r.Releases {
			e.change(id, func(h *holding) {
				h.claims = h.claims.Release(r.Device, r.Number)
				for _, other := range r.Retired {
					h.claims = h.claims.Release(other, finalNumber)
				}
			})
		}
	})
}

// Disown ends the claims of a device whose owner was removed from the swarm long
// enough ago. It leaves no release behind, in case the owner is invited again.
func (p *Public) Disown(device crypto.DeviceID) error {
	if tally, err := p.Tally(device); err != nil || tally.Chunks == 0 {
		return err
	}
	return p.inBatches(func(h holding) bool { return h.claims.NeededBy(device) }, func(ids []crypto.ID) error {
		return p.edit(func(e *edit) {
			for _, id := range ids {
				e.change(id, func(h *holding) {
					h.claims = slices.DeleteFunc(slices.Clone(h.claims), func(c claim.Claim) bool { return c.Device == device })
				})
			}
		})
	})
}

// Expire deletes the chunks that have had no claim for the whole undo window,
// counting only time during which this host was running.
func (p *Public) Expire(window time.Duration) (freed Usage, err error) {
	p.waiting.Store(false)
	due := func(h holding) bool {
		if h.held || h.damaged {
			if !h.needed() {
				p.waiting.Store(true)
			}
			return !h.needed() && p.index.now()-h.since >= window
		}
		return len(h.fellows) > 0 && p.index.now()-h.since >= rememberMoves
	}
	err = p.inBatches(due, func(ids []crypto.ID) error {
		p.moving.Lock()
		defer p.moving.Unlock()
		return p.withdraw(ids, func(e *edit, h *holding) bool {
			if !due(*h) { // It was claimed again since the scan.
				return false
			}
			wasHeld := h.held
			if wasHeld {
				freed.add(+1, h.size)
			}
			expired := wasHeld || h.expired
			*h = h.leave(e.x.now(), nil)
			h.expired = expired
			return wasHeld
		})
	})
	return freed, errors.Join(err, p.saveClock())
}

// saveClock keeps the time that chunks have waited from being lost at a shutdown.
func (p *Public) saveClock() error {
	if !p.waiting.Load() {
		return nil
	}
	return p.index.setNumber(metaLived, int64(p.index.now()))
}

// Settle takes a device's word that it has claimed again all that it needs here.
// Once each of the claimants has said so, no claim is unknown any more. This is how
// a host with no fellows comes to know better after losing its index.
func (p *Public) Settle(device crypto.DeviceID, claimants []crypto.DeviceID) error {
	p.moving.RLock() // No stray is adopted meanwhile.
	defer p.moving.RUnlock()
	settled := false
	err := p.edit(func(e *edit) {
		if doubt := e.number(metaDoubt); doubt > 0 {
			e.setNumber(metaSettled+device.String(), doubt)
			settled = !slices.ContainsFunc(claimants, func(d crypto.DeviceID) bool { return e.number(metaSettled+d.String()) != doubt })
		}
	})
	if err != nil || !settled {
		return err
	}
	err = p.inBatches(func(h holding) bool { return h.unsure }, func(ids []crypto.ID) error {
		return p.edit(func(e *edit) {
			for _, id := range ids {
				e.change(id, func(h *holding) { h.unsure = false })
			}
		})
	})
	if err != nil {
		return err
	}
	return p.index.setNumber(metaDoubt, 0)
}

// InDoubt reports whether the space waits for devices to Settle.
func (p *Public) InDoubt() (bool, error) {
	doubt, err := p.index.number(metaDoubt)
	return doubt > 0, err
}

// Abandon deletes every chunk, claimed or not. It is for a host that has left
// its swarm and whose user has accepted what that costs.
func (p *Public) Abandon() error {
	return p.inBatches(func(h holding) bool { return h.held || h.damaged }, func(ids []crypto.ID) error {
		p.moving.Lock()
		defer p.moving.Unlock()
		return p.withdraw(ids, func(e *edit, h *holding) bool {
			*h = h.leave(e.x.now(), nil)
			return true
		})
	})
}

func (p *Public) inBatches(match func(holding) bool, act func([]crypto.ID) error) error {
	var batch []crypto.ID
	var actErr error
	err := p.scan(Everything(), func(h holding) bool {
		if match(h) {
			batch = append(batch, h.id)
		}
		if len(batch) == pageSize {
			actErr, batch = act(batch), nil
		}
		return actErr == nil
	})
	if err != nil || actErr != nil || len(batch) == 0 {
		return firstError(err, actErr)
	}
	return act(batch)
}
