package space

import (
	"slices"
	"time"

	"kith/backup/claim"
	"kith/backup/digest"
	"kith/crypto"
)

// A Note is what a machine knows about one chunk in public space. Notes are how
// claims and fellows travel: to claim, to ask, to compare and to hand over.
type Note struct {
	ID     crypto.ID `cbor:"1,keyasint"`
	Size   int64     `cbor:"2,keyasint,omitempty"`
	Claims claim.Set `cbor:"3,keyasint,omitempty"`
	// Holders are the hosts believed to hold the chunk. The note's author is among
	// them only if it does. After a handover they are the vouchers.
	Holders []crypto.DeviceID `cbor:"4,keyasint,omitempty"`
	// Unsure means that the host lost its index, so there may be claims it does
	// not know. It neither deletes the chunk nor hands it over.
	Unsure bool `cbor:"5,keyasint,omitempty"`
	// Spare means that the chunk was already released when this host got it. Such a
	// copy is not copied on, or hosts would open undo windows for each other for ever.
	Spare bool `cbor:"-"`
}

// HeldBy reports whether the note lists the host as a holder.
func (n Note) HeldBy(host crypto.DeviceID) bool { return slices.Contains(n.Holders, host) }

// A holding is the public index's entry for a chunk. It outlives the chunk, to
// remember releases and where the claims went.
type holding struct {
	id      crypto.ID
	size    int64
	held    bool // The chunk's file is here.
	damaged bool // It should be here, but was found wrong. Its claims are kept.
	spare   bool // It came here already released.
	expired bool // It has had its undo window here, and is not taken in again unclaimed.
	claims  claim.Set
	// claimsUnknown means that it may have more claims than these. It is a note's Unsure.
	claimsUnknown bool
	// fellows are its other holders or, in a tombstone, the hosts that it was handed over to.
	fellows []crypto.DeviceID
	// since is when its undo window opened or, in a tombstone, when it was deleted.
	// It is by the space's clock.
	since time.Duration
}

// needed reports whether the chunk has a claim, or may have.
func (h holding) needed() bool { return h.claimsUnknown || h.claims.Needed() }

func (h *holding) markHeld(size int64) {
	h.size = size
	h.held = true
	h.damaged = false
}

func (h *holding) markDamaged() {
	h.held = false
	h.damaged = true
}

func (h holding) note(self crypto.DeviceID) Note {
	n := Note{h.id, h.size, h.claims, h.fellows, h.claimsUnknown, h.spare}
	if h.held {
		n.Holders = with(h.fellows, self)
	}
	return n
}

// learn adds what a note says. It never takes a claim or a fellow away.
func (h *holding) learn(self, from crypto.DeviceID, n Note) {
	h.claims = h.claims.Adopt(n.Claims)
	h.fellows = without(with(h.fellows, n.Holders...), self)
	if n.HeldBy(from) && from != self {
		// Fellows share their claims, so one that knows them all has now told them. One
		// that does not passes that on only to a host that knows of no claim at all.
		h.claimsUnknown = n.Unsure && (h.claimsUnknown || len(h.claims) == 0)
	}
}

// isTombstone reports whether the entry is for a chunk that is not here, nor should be.
func (h holding) isTombstone() bool { return !h.held && !h.damaged }

// tombstone returns the entry that remains when the chunk is deleted. It keeps the releases,
// so that an outdated claim cannot bring the chunk back, and names the hosts that have
// taken it over, so that its claimants can find it.
func (h holding) tombstone(now time.Duration, wentTo []crypto.DeviceID) holding {
	return holding{id: h.id, claims: h.claims.Releases(), fellows: with(nil, wentTo...), since: now}
}

func decodeHolding(t *txn, key, value []byte) holding {
	r := readValue(key, value)
	h := holding{id: crypto.ID(key), size: r.int(), since: time.Duration(r.int())}
	r.flags(&h.held, &h.damaged, &h.claimsUnknown, &h.spare, &h.expired)
	h.claims = make(claim.Set, r.count())
	for i := range h.claims {
		h.claims[i] = claim.Claim{Device: t.table.ids[r.int()], Number: uint64(r.int())}
		r.flags(&h.claims[i].Released)
	}
	h.fellows = t.readDevices(&r)
	return h
}

func (t *txn) holding(id crypto.ID) holding {
	if value := t.Bucket(chunksBucket).Get(id[:]); value != nil {
		return decodeHolding(t, id[:], value)
	}
	return holding{id: id}
}

func (t *txn) putHolding(h holding) {
	if h.isTombstone() && len(h.claims) == 0 && len(h.fellows) == 0 {
		t.remove(chunksBucket, h.id[:])
		return
	}
	b := appendInts(nil, h.size, int64(h.since), flags(h.held, h.damaged, h.claimsUnknown, h.spare, h.expired), int64(len(h.claims)))
	for _, c := range h.claims {
		b = appendInts(t.appendDevice(b, c.Device), int64(c.Number), flags(c.Released))
	}
	t.put(chunksBucket, h.id[:], t.appendDevices(b, h.fellows))
}

// A Tally sums up what a public space has to do with one other device. It
// changes in the same transaction as the entries, so comparing costs no scan.
type Tally struct {
	// Usage and Claimed cover the chunks here that the device claims.
	Usage
	Claimed digest.Set
	// Shared covers the chunks here of which the device is a fellow holder, and
	// who claims them.
	Shared digest.Set
	// WentTo lists the hosts to which the device's claims have been handed over.
	WentTo []crypto.DeviceID
}

var talliesBucket = []byte("tallies")

func (t *txn) tally(device crypto.DeviceID) *Tally {
	tally := new(Tally)
	if r := t.get(talliesBucket, device[:]); r != nil {
		tally.Usage = Usage{r.int(), r.int()}
		tally.WentTo = t.readDevices(r)
		n := copy(tally.Claimed[:], r.rest)
		copy(tally.Shared[:], r.rest[n:])
	}
	return tally
}

// An edit changes holdings and keeps the tallies in step.
type edit struct {
	*txn
	tallies map[crypto.DeviceID]*Tally
}

func (e *edit) tallyOf(device crypto.DeviceID) *Tally {
	if e.tallies[device] == nil {
		e.tallies[device] = e.tally(device)
	}
	return e.tallies[device]
}

// change is the only way in which a holding changes.
func (e *edit) change(id crypto.ID, apply func(*holding)) holding {
	before := e.holding(id)
	after := before
	apply(&after)
	if after.held && !after.needed() && (before.needed() || !before.held) {
		after.since = e.index.now() // The undo window opens.
	}
	if after.held {
		arrived := before.isTombstone()
		after.spare = !after.needed() && (after.spare || arrived)
		after.expired = false
	}
	e.count(before, -1)
	e.count(after, +1)
	if before.held && !after.held {
		e.addUsage(-1, before.size)
	} else if after.held && !before.held {
		e.addUsage(+1, after.size)
	}
	e.putHolding(after)
	return after
}

// count adds a holding to the tallies of its claimants and fellows, or takes it out if sign is -1.
func (e *edit) count(h holding, sign int64) {
	if !h.held {
		return
	}
	shared := append(appendInts(nil, flags(h.claimsUnknown)), h.id[:]...)
	for _, device := range h.claims.Claimants() {
		tally := e.tallyOf(device)
		tally.add(sign, h.size)
		tally.Claimed.Toggle(h.id[0], h.id)
		shared = append(shared, device[:]...)
	}
	hash := crypto.Hash(shared)
	for _, fellow := range h.fellows {
		e.tallyOf(fellow).Shared.Toggle(h.id[0], hash)
	}
}

func (e *edit) saveTallies() {
	for device, tally := range e.tallies {
		b := e.appendDevices(appendInts(nil, tally.Chunks, tally.Bytes), tally.WentTo)
		e.put(talliesBucket, device[:], slices.Concat(b, tally.Claimed[:], tally.Shared[:]))
	}
}
