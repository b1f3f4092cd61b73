package redundancy

import "slices"

// A Goal is how many copies the chunks of one device should have.
type Goal[D, O comparable] struct {
	Claimant D
	Copies   int // The swarm's k.
	Others   int // How many hosts the swarm has besides the claimant.
	// HostsOwn says that the claimant's public space has some of its own chunks. Another host
	// may just have handed any of them over, and still be listed among the holders.
	HostsOwn bool

	Site *Site // The claimant's.
	// Reach is the distance from there to the farthest of the other hosts.
	Reach Distance
}

// Spread returns what the sites of a chunk's copies are judged against.
func (g Goal[D, O]) Spread() Spread { return Spread{Copies: g.Copies, Claimants: []*Site{g.Site}} }

// OffSite reports whether a copy is as far from the claimant as any host is. With all hosts
// at the claimant's site, there is no such copy.
func (g Goal[D, O]) OffSite(holders []Holder[D, O]) bool {
	return Farthest(g.Site, holders) >= max(g.Reach, MaybeApart)
}

// LacksOffSite reports whether a chunk would be lost with the claimant's site, although
// some host is known to be at another. Such a chunk is not safe.
func (g Goal[D, O]) LacksOffSite(holders []Holder[D, O]) bool {
	return g.Reach == Apart && !g.OffSite(holders)
}

// elsewhere counts the holders other than the claimant.
func (g Goal[D, O]) elsewhere(holders []Holder[D, O]) int {
	if holds(holders, g.Claimant) {
		return len(holders) - 1
	}
	return len(holders)
}

// Recoverable reports whether a chunk can be read once the claimant's machine is gone.
func (g Goal[D, O]) Recoverable(holders []Holder[D, O]) bool { return g.elsewhere(holders) > 0 }

// Missing returns how many more copies a chunk with these holders needs. The
// claimant's own public copy counts, so that pushing never undoes an election, but
// one copy must be elsewhere. With fewer than k other hosts, all of them will do.
func (g Goal[D, O]) Missing(holders []Holder[D, O]) int {
	elsewhere := g.elsewhere(holders)
	towardK := min(Lacking(g.Copies, holders), g.Others-elsewhere)
	offTheMachine := min(g.Others, 1) - elsewhere
	return max(0, towardK, offTheMachine)
}

// MayEvict reports whether the claimant may delete the copy in its private space, given
// the holders that have just confirmed theirs. takers are the hosts that could take another.
//
// If all the holders are at one other site, the claimant's copy is the only one that would
// outlast it, and so stays until a taker has one. If they are all at the claimant's own site,
// its copy adds nothing to the spread, and an off-site copy can be made from theirs.
func (g Goal[D, O]) MayEvict(holders, takers []Holder[D, O]) bool {
	if !g.Recoverable(holders) || g.Missing(holders) > 0 {
		return false
	}
	if g.Copies == 1 || width(holders) > Together || !g.OffSite(holders) {
		return true
	}
	return width(slices.Concat(holders, takers)) == Together
}

// Survival is what a chunk can be counted on to come through.
type Survival struct {
	// Copies stops at k, because any member's election may prune the rest at any moment.
	Copies int
	// Elsewhere is how many of those are sure to be on other machines than the claimant's.
	Elsewhere int
	// Machines is how many machines, whichever they are, can be lost at once.
	Machines int
	// Sites is how many sites, known to be apart, have a copy. It too stops at k.
	Sites int
}

// Survives says what a chunk with these holders comes through. local says that the
// claimant also has it in its private space.
func (g Goal[D, O]) Survives(holders []Holder[D, O], local bool) Survival {
	elsewhere := g.elsewhere(holders)
	own := len(holders) - elsewhere
	if g.HostsOwn && g.Copies > 1 && len(holders) >= g.Copies { // No host hands over with fewer.
		own = 1
	}
	s := Survival{Copies: min(len(holders), g.Copies), Sites: min(countSites(holders, Apart), g.Copies)}
	// An election may leave the claimant's own copy as one of the k, but never as the only one.
	s.Elsewhere = max(s.Copies-own, min(elsewhere, 1))
	s.Machines = s.Elsewhere
	if !local && own == 0 { // The claimant has no copy, so one of the others must remain.
		s.Machines = max(s.Elsewhere-1, 0)
	}
	return s
}
