package sim

import (
	"encoding/binary"
	"slices"

	"kith/election"
	"kith/internal/redundancy"
)

// placeSites gives the world its sites. The last is one of which nothing is known, if there are over two.
func (w *world) placeSites() {
	for i := range w.sites {
		w.siteList = append(w.siteList, &redundancy.Site{Named: i < 2 || i < w.sites-1})
	}
}

// siteOf has half of the peers at the first site, as in a family, and the others at the rest in turn.
func (w *world) siteOf(p election.Peer) *redundancy.Site {
	switch {
	case w.sites == 0:
		return nil
	case w.sites == 1 || p%4 < 2:
		return w.siteList[0]
	}
	return w.siteList[1+uint64(p)/4%uint64(w.sites-1)]
}

// Site tells a peer on the first release nothing, so that it deletes whatever k others vouch for.
func (p *peer) Site(of election.Peer) (home, ofCopies *redundancy.Site) {
	if int(p.name) < p.w.blind {
		return nil, nil
	}
	return p.w.siteOf(of), p.w.siteOf(of)
}

// atRiskWith reports whether the peer's copy would be lost with one of its claimants, as far as an election needs to know.
func (p *peer) atRiskWith(claimants claims) bool {
	return slices.ContainsFunc(claimants, func(c election.Peer) bool {
		theirs, _ := p.Site(c)
		return c == p.name || p.w.Copies == 1 && p.w.sites > 1 && theirs != nil && theirs.Distance(p.w.siteOf(p.name)) < redundancy.Apart
	})
}

func decodeClaims(encoded []byte) (devices claims) {
	for device := range slices.Chunk(encoded, 8) {
		devices = append(devices, election.Peer(binary.BigEndian.Uint64(device)))
	}
	return devices
}
