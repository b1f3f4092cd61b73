package sim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"kith/election"
	"kith/internal/redundancy"
)

// ledger is what was stored, kept apart from the disks to audit them against.
type ledger struct {
	ids       []election.ChunkID
	hosts     []int
	before    []census
	promised  []map[election.Peer]int // for each chunk and claimant, the copies that took its claim
	strangers int
}

// census describes the copies of one chunk.
type census struct {
	copies    int
	twoOwners bool
	claimed   map[election.Peer]int  // copies with each device's claim
	elsewhere map[election.Peer]bool // one of them is not that device's own
	twoSites  bool
	farthest  map[election.Peer]redundancy.Distance // from that device to a copy with its claim
}

// placeChunks puts the first chunk on Holders peers, and any others on up to as many.
func (w *world) placeChunks() {
	l := &w.ledger
	l.ids = make([]election.ChunkID, w.chunks)
	for i := range l.ids {
		binary.BigEndian.PutUint64(l.ids[i][:], w.rng.Uint64())
	}
	slices.SortFunc(l.ids, func(a, b election.ChunkID) int { return bytes.Compare(a[:], b[:]) })
	hosts := w.rng.Perm(w.callers())[:w.Holders]
	l.hosts = hosts
	for _, h := range hosts {
		w.peers[h].disk = &disk{p: &w.peers[h], copies: make([]claims, w.chunks)}
	}
	for chunk := range l.ids {
		binary.BigEndian.PutUint32(l.ids[chunk][28:], uint32(chunk))
		holders := hosts
		if chunk > 0 {
			w.rng.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
			holders = hosts[:1+w.rng.IntN(len(hosts))]
		}
		// Two devices backed the chunk up, each to some of the holders.
		claimants := [2]election.Peer{^election.Peer(0), ^election.Peer(1)}
		for i := range claimants {
			if w.chance(w.selfClaim) {
				claimants[i] = election.Peer(holders[w.rng.IntN(len(holders))])
			}
		}
		for _, h := range holders {
			w.peers[h].disk.copies[chunk] = claims{claimants[w.rng.IntN(2)]}
		}
		l.before = append(l.before, w.census(chunk))
		l.promised = append(l.promised, w.census(chunk).claimed)
	}
}

func (w *world) census(chunk int) census {
	c := census{claimed: map[election.Peer]int{}, elsewhere: map[election.Peer]bool{}, farthest: map[election.Peer]redundancy.Distance{}}
	var firstSite *redundancy.Site
	var firstOwner uint64
	for i := range w.peers {
		p := &w.peers[i]
		if p.disk == nil || p.disk.copies[chunk] == nil {
			continue
		}
		owner, _ := p.Owner(p.name)
		if c.copies++; c.copies == 1 {
			firstOwner = owner
			firstSite = w.siteOf(p.name)
		}
		c.twoSites = c.twoSites || w.siteOf(p.name) != firstSite
		c.twoOwners = c.twoOwners || owner != firstOwner
		for _, device := range p.disk.copies[chunk] {
			c.claimed[device]++
			c.farthest[device] = max(c.farthest[device], w.siteOf(device).Distance(w.siteOf(p.name)))
			c.elsewhere[device] = c.elsewhere[device] || device != p.name
		}
	}
	return c
}

// outcome counts copies, and the chunks that ended in each bad way.
type outcome struct {
	copies, pruned int
	below, above   int
	lostClaims     int // a claim is on fewer copies than took it, and fewer than k
	ownCopyOnly    int // a claimant had a copy elsewhere, and now has none
	oneOwner       int // two owners hosted the chunk, and now one does
	oneSite        int // it was at two sites, and is now at one
	broughtHome    int // a claimant's farthest copy is nearer to it than it was
}

// audit reads every disk, those of crashed peers too.
func (w *world) audit() (out outcome) {
	for chunk, before := range w.ledger.before {
		after := w.census(chunk)
		out.copies += after.copies
		out.pruned += before.copies - after.copies
		if want := min(before.copies, w.Copies); after.copies < want {
			out.below++
		} else if after.copies > want {
			out.above++
		}
		if w.Copies > 1 && before.twoOwners && !after.twoOwners {
			out.oneOwner++
		}
		if w.Copies > 1 && before.twoSites && !after.twoSites {
			out.oneSite++
		}
		for device, copies := range w.ledger.promised[chunk] {
			if after.claimed[device] < min(copies, w.Copies) {
				out.lostClaims++
			}
			if after.farthest[device] < before.farthest[device] {
				out.broughtHome++
			}
			if before.elsewhere[device] && !after.elsewhere[device] {
				out.ownCopyOnly++
			}
		}
	}
	return out
}
