package prune

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/election"
	"kith/internal/redundancy"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

// readers is how many jobs may read chunks at once, so that backups and restores
// still get the disk.
const readers = 2

// disk is the public space as the election.Machine needs it. In a handover, the host that
// gives up its copy (the loser) calls Offer, each host that keeps one (a winner) calls Vouch,
// and the loser calls Drop once k have vouched. A failure is logged, and the copy stays.
type disk struct {
	Config
	ctx     context.Context
	swarm   *view
	reading chan struct{}
}

func newDisk(ctx context.Context, cfg Config, s *view) *disk {
	return &disk{cfg, ctx, s, make(chan struct{}, readers)}
}

// deposit is what an election.Deposit's Claims encode.
type deposit struct {
	Claims  claim.Set       `cbor:"1,keyasint"`
	Winners []election.Peer `cbor:"2,keyasint"` // They become each other's fellows.
}

func (d *disk) failed(what string, err error) bool {
	if err != nil && d.ctx.Err() == nil {
		d.Log.Warn("an election could not "+what, "error", err)
	}
	return err != nil
}

// keeps reports whether this device means to keep its chunks. One that offers no
// space, or holds more than its limit, neither stands for election nor vouches.
func (d *disk) keeps() bool {
	member, ok := d.Mesh.Roster().Member(d.Mesh.Self())
	return ok && member.Hosts() && !d.Public.Draining()
}

// electable leaves out the chunks that are in their undo window, and those whose
// claims are unknown. Neither may be handed over.
func electable(n space.Note) bool { return n.Claims.Needed() && !n.Unsure }

func (d *disk) List(first uint64, smallest int64, limit int) []election.Holding {
	if !d.keeps() {
		return nil
	}
	slice := space.Everything()
	binary.BigEndian.PutUint64(slice.First[:], first)
	var held []election.Holding
	err := d.Public.Scan(slice, func(n space.Note) bool {
		if electable(n) && n.Size >= smallest {
			held = append(held, election.Holding{Chunk: election.ChunkID(n.ID), Size: n.Size, Claims: d.atRiskWithClaimant(n)})
		}
		return len(held) < limit && d.ctx.Err() == nil
	})
	if d.failed("list the public space", err) {
		return nil
	}
	return held
}

// atRiskWithClaimant reports whether this host's copy would be lost together with a device that
// needs it. Sites matter here only for a single copy: more are kept at two sites anyway.
func (d *disk) atRiskWithClaimant(n space.Note) bool {
	r, self := d.Mesh.Roster(), d.Mesh.Self()
	if k, _ := r.Copies(); k > 1 || !r.Sites().Several() {
		return n.Claims.NeededBy(self)
	}
	hosts := d.swarm.current().hosts
	return slices.ContainsFunc(placement.Residents(r, n.Claims.Claimants()...), func(claimant placement.Holder) bool {
		return claimant.Device == self || r.Sites().Reach(claimant.Device, self) < redundancy.Farthest(claimant.Site, hosts)
	})
}

// prove reads each chunk whole. Get checks it against its ID, and takes a bad one out of the space.
func (d *disk) prove(nonce election.Nonce, ids []crypto.ID) []election.Proof {
	d.reading <- struct{}{}
	defer func() { <-d.reading }()
	proofs := make([]election.Proof, len(ids))
	for i, id := range ids {
		if d.ctx.Err() != nil {
			break
		}
		if chunk, err := d.Public.Get(id); !errors.Is(err, space.ErrAbsent) && !d.failed("read a chunk", err) {
			proofs[i] = chunk.Prove(nonce)
		}
	}
	return proofs
}

func (d *disk) devices(peers []election.Peer) []crypto.DeviceID {
	var devices []crypto.DeviceID
	for _, peer := range peers {
		if device, ok := d.swarm.device(peer); ok {
			devices = append(devices, device)
		}
	}
	return devices
}

// Offer fills in the proof and the claims of each chunk that this host would give up. It
// leaves out the winners that did not get the claimants' catalogs.
func (d *disk) Offer(nonce election.Nonce, parcels []election.Parcel) {
	ids := make([]crypto.ID, len(parcels))
	for i, p := range parcels {
		ids[i] = crypto.ID(p.Chunk)
	}
	proofs := d.prove(nonce, ids)
	notes, err := d.Public.Notes(ids)
	if d.failed("read claims", err) {
		return
	}
	// Claims travel with their catalog records, and the records go first.
	unsynced := d.sendRecords(parcels, notes)
	for i, n := range notes {
		p := &parcels[i]
		winners := slices.DeleteFunc(slices.Clone(p.To), func(w election.Peer) bool {
			failed, reached := unsynced[w]
			return !reached || transfer.FailureOf(n, failed) != nil
		})
		encoded, err := cbor.Marshal(deposit{n.Claims, winners})
		if !electable(n) || d.failed("encode claims", err) {
			continue
		}
		p.Proof = proofs[i]
		p.Claims = encoded
		p.To = winners
		p.Claimants = peersOf(n.Claims.Claimants())
	}
}

// sendRecords gives each winner the catalogs behind its chunks' claims. For each winner
// that it reached, it returns the catalogs that did not get through.
func (d *disk) sendRecords(parcels []election.Parcel, notes []space.Note) map[election.Peer]map[crypto.DeviceID]error {
	won := map[crypto.DeviceID][]space.Note{}
	for i, p := range parcels {
		for _, winner := range d.devices(p.To) {
			won[winner] = append(won[winner], notes[i])
		}
	}
	var mu sync.Mutex
	unsynced := map[election.Peer]map[crypto.DeviceID]error{}
	fanout.Each(slices.Collect(maps.Keys(won)), func(winner crypto.DeviceID) error {
		var failed map[crypto.DeviceID]error
		err := d.swarm.connect(d.ctx, winner)
		if err == nil {
			failed, err = d.Transfer.SyncClaimants(d.ctx, winner, won[winner])
		}
		if err != nil {
			d.Log.Debug("a winner did not get the claimants' catalogs", "member", winner, "error", err)
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		unsynced[peerOf(winner)] = failed
		return nil
	})
	return unsynced
}

// note reads a loser's deposit. It keeps to devices that the roster knows, which
// bounds what a member can make this host remember. An unknown fellow is left
// out. An unknown claim must not be, so its chunk gets no voucher.
func (d *disk) note(asked election.Deposit) (n space.Note, ok bool) {
	r := d.Mesh.Roster()
	unknown := func(c claim.Claim) bool {
		_, known := r.Member(c.Device)
		return !known
	}
	dep, err := wire.Decode[deposit](asked.Claims)
	if err != nil || slices.ContainsFunc(dep.Claims, unknown) {
		return n, false
	}
	return space.Note{ID: crypto.ID(asked.Chunk), Claims: dep.Claims, Holders: d.devices(dep.Winners)}, true
}

// Vouch stores a loser's claims durably, and returns a proof for each chunk that this host
// has just read whole and means to keep. The proof of any other is zero.
func (d *disk) Vouch(nonce election.Nonce, deposits []election.Deposit) []election.Proof {
	if !d.keeps() {
		return nil
	}
	var notes []space.Note
	var ids []crypto.ID
	var places []int
	for i, asked := range deposits {
		if n, ok := d.note(asked); ok {
			notes = append(notes, n)
			ids = append(ids, n.ID)
			places = append(places, i)
		}
	}
	proved := d.prove(nonce, ids)
	// The loser is about to stop being a holder, so the notes go in as this host's own.
	own, err := d.Public.Merge(d.Mesh.Self(), notes)
	if d.failed("adopt claims", err) || !d.keeps() {
		return nil
	}
	proofs := make([]election.Proof, len(deposits))
	for i, n := range own {
		// If this host knows the claims to be released, its copy will not last.
		if n.HeldBy(d.Mesh.Self()) && n.Claims.Needed() {
			proofs[places[i]] = proved[i]
		}
	}
	return proofs
}

// Drop deletes the chunks that were vouched for, and reports which are gone. The space keeps
// one that has gained a claim since Offer, because the winners do not have that claim.
func (d *disk) Drop(parcels []election.Parcel) []bool {
	handovers := make([]space.Handover, len(parcels))
	for i, p := range parcels {
		dep, err := wire.Decode[deposit](p.Claims)
		if d.failed("decode its own claims", err) {
			return nil
		}
		handovers[i] = space.Handover{ID: crypto.ID(p.Chunk), Claims: dep.Claims, Vouchers: d.devices(p.To)}
	}
	dropped, err := d.Public.Drop(handovers)
	if d.failed("delete chunks", err) {
		return nil
	}
	gone := make([]bool, len(parcels))
	for i, h := range handovers {
		_, gone[i] = dropped[h.ID]
	}
	return gone
}
