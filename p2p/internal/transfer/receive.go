package transfer

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"kith/backup/buffer"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// receive takes in an offer. The sender sends a frame for each wanted chunk, in
// order, and an empty one for a chunk that it turns out not to have. The last
// reply lists as held only what is on the disk.
func (h *Host) receive(x exchange) error {
	if len(x.Notes) > MaxOffer {
		return h.refuse(x, ErrBadRequest)
	}
	withinCap, offerEnded, capErr := h.withinCap()
	defer offerEnded()
	foreign, err := h.dropUnknown(x.ctx, x.from, x.Notes)
	if err = errors.Join(capErr, err); err != nil {
		return h.refuse(x, err)
	}
	// A chunk that only an earlier swarm claims would be kept here for nobody, and deleted in time.
	allow := func(n space.Note) bool { return !foreign[n.ID] && withinCap(n) }
	// The notes are merged under this host's own name. A sender's note may list only its
	// own claim, so it must not convince a host that lost its index that there is no other.
	untrack := h.forwarded.track(&x)
	defer untrack()
	intake, err := h.public.Offer(x.ctx, h.mesh.Self(), x.Notes, allow)
	if err != nil {
		return h.refuse(x, err)
	}
	defer intake.Close()
	var wanted []crypto.ID
	for _, n := range intake.Wanted() {
		wanted = append(wanted, n.ID)
	}
	if err := wire.Send(x.conn, reply{Wanted: wanted}); err != nil {
		return err
	}
	var failure error
	for _, n := range intake.Wanted() {
		sealed, err := x.conn.ReceiveBytes(int(n.Size))
		if err != nil {
			_, _ = intake.Commit() // What arrived whole need not be sent again.
			return err
		}
		if len(sealed) > 0 && failure == nil {
			var chunk crypto.Chunk
			if chunk, failure = crypto.Verify(n.ID, sealed); failure == nil {
				failure = intake.Add(chunk)
			}
		}
		buffer.Free(sealed)
	}
	own, err := intake.Commit()
	offerEnded() // Before the answer, which the next offer may follow at once.
	if err = errors.Join(failure, err); err != nil {
		return h.refuse(x, err)
	}
	onlyClaimsOf(x.from, own)
	return sendNotes(x.conn, own, false)
}

// admissions counts, by owner, the bytes that offers have been allowed since the host started,
// and those of the offers that have ended. The rest is on its way, and not in the index yet.
type admissions struct {
	mu             sync.Mutex
	allowed, ended map[crypto.OwnerID]int64
}

// withinCap returns a test for one offer: a chunk is taken if any owner who claims it is still
// within the cap, counting what other offers are bringing. The caller must call ended.
func (h *Host) withinCap() (allow func(space.Note) bool, ended func(), err error) {
	limit := h.ownerCap.Load()
	r := h.mesh.Roster()
	if limit == 0 {
		return func(space.Note) bool { return true }, func() {}, nil
	}
	a := &h.admissions
	a.mu.Lock()
	inIndex := maps.Clone(a.ended) // An offer that ends from now on may be missed by the index, and so counts as on its way.
	a.mu.Unlock()
	used, err := h.UsageByOwner()
	taken := map[crypto.OwnerID]int64{}
	allow = func(n space.Note) bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		claimants := n.Claims.Claimants()
		return len(claimants) == 0 || slices.ContainsFunc(claimants, func(device crypto.DeviceID) bool {
			member, _ := r.Member(device)
			owner := member.Owner
			if used[owner]+a.allowed[owner]-inIndex[owner]+n.Size > limit {
				return false
			}
			a.allowed[owner] += n.Size
			taken[owner] += n.Size
			return true
		})
	}
	ended = func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		for owner, bytes := range taken {
			a.ended[owner] += bytes
		}
		clear(taken)
	}
	return allow, ended, err
}

// UsageByOwner returns the bytes held here that each owner's devices claim. A
// chunk counts once for each device that claims it.
func (h *Host) UsageByOwner() (map[crypto.OwnerID]int64, error) {
	used := map[crypto.OwnerID]int64{}
	devices, err := h.catalogs.Devices()
	r := h.mesh.Roster()
	for _, device := range r.Devices(func(m roster.Member) bool { return m.Standing == roster.Active || slices.Contains(devices, m.Device) }) {
		tally, err := h.public.Tally(device)
		if err != nil {
			return nil, err
		}
		member, _ := r.Member(device)
		used[member.Owner] += tally.Bytes
	}
	return used, err
}
