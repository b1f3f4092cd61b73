package sim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"kith/election"
)

const chunkBytes = 1 << 20

// disk is a peer's public space. A nil disk is empty.
type disk struct {
	p *peer
	// copies has, for each chunk of the run, the devices that claim this
	// copy, in order. It has nil where there is no copy.
	copies []claims
}

type claims []election.Peer

func (c claims) with(device election.Peer) claims {
	i, found := slices.BinarySearch(c, device)
	if found {
		return c
	}
	return slices.Insert(c, i, device)
}

func (c claims) encode() (b []byte) {
	for _, device := range c {
		b = binary.BigEndian.AppendUint64(b, uint64(device))
	}
	return b
}

// A simulated chunk's ID ends in its number, and its proof is that ID mixed with the nonce.
func number(id election.ChunkID) int { return int(binary.BigEndian.Uint32(id[28:])) }

func prove(nonce election.Nonce, id election.ChunkID) election.Proof {
	for i := range id {
		id[i] ^= nonce[i]
	}
	return election.Proof(id)
}

func (d *disk) List(first uint64, smallest int64, limit int) (held []election.Holding) {
	if d == nil || smallest > chunkBytes {
		return nil
	}
	for i, c := range d.copies {
		if id := d.p.w.ledger.ids[i]; c != nil && id.Position() >= first && len(held) < limit {
			held = append(held, election.Holding{Chunk: id, Size: chunkBytes, Claims: d.p.atRiskWith(c)})
		}
	}
	return held
}

func (d *disk) Offer(nonce election.Nonce, parcels []election.Parcel) {
	w := d.p.w
	for i := range parcels {
		p, chunk := &parcels[i], number(parcels[i].Chunk)
		if c := d.copies[chunk]; c != nil {
			p.Proof, p.Claims, p.Claimants = prove(nonce, p.Chunk), c.encode(), slices.Clone(c)
		}
		if w.chance(w.Claims) {
			w.after(1+w.rng.IntN(4*w.diskSteps+10), func() { d.newClaim(chunk) })
		}
	}
}

// newClaim has a device that nobody has heard of claim this copy, if it is still here.
func (d *disk) newClaim(chunk int) {
	if l := &d.p.w.ledger; d.copies[chunk] != nil {
		l.strangers++
		device := election.Peer(d.p.w.Peers + l.strangers)
		d.copies[chunk] = d.copies[chunk].with(device)
		l.promised[chunk][device]++
	}
}

func (d *disk) Vouch(nonce election.Nonce, deposits []election.Deposit) []election.Proof {
	proofs := make([]election.Proof, len(deposits))
	for i, dep := range deposits {
		if d == nil || d.copies[number(dep.Chunk)] == nil {
			continue
		}
		c := &d.copies[number(dep.Chunk)]
		for _, device := range decodeClaims(dep.Claims) {
			*c = c.with(device)
		}
		proofs[i] = prove(nonce, dep.Chunk)
	}
	return proofs
}

func (d *disk) Drop(parcels []election.Parcel) []bool {
	gone := make([]bool, len(parcels))
	for i, p := range parcels {
		if c := &d.copies[number(p.Chunk)]; *c != nil && bytes.Equal(c.encode(), p.Claims) {
			*c, gone[i] = nil, true
		}
	}
	return gone
}
