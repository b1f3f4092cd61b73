package redundancy

import (
	"cmp"
	"slices"
)

// Copies are spread so that no single misfortune takes them all. In order of importance:
//
//  1. One copy is outside the site of each device that claims the chunk.
//  2. With k above 1, copies are at two sites, since the claimant may have evicted its own.
//  3. Copies are at as many sites as there are, up to k.
//  4. With k above 1, copies are with two owners, against one person's mistake.
//
// The first two are worth a copy beyond k. The functions here keep to all four when copies
// are placed, moved and pruned.

// A Spread is what the sites of one chunk's copies are judged against.
type Spread struct {
	Copies    int     // The swarm's k.
	Claimants []*Site // Of the devices that need the chunk.
}

// A cover says how well some holders meet the first three aims. No field falls when a holder is added.
type cover struct {
	outside Distance // From each claimant to its farthest holder, summed.
	width   Distance
	sites   int
}

func coverOf[D, O comparable](s Spread, holders []Holder[D, O]) cover {
	c := cover{sites: min(countSites(holders, MaybeApart), max(s.Copies, 1))}
	for _, claimant := range s.Claimants {
		c.outside += Farthest(claimant, holders)
	}
	if s.Copies > 1 {
		c.width = width(holders)
	}
	return c
}

// compareEssentials goes by the first two aims.
func (c cover) compareEssentials(d cover) int {
	return cmp.Or(cmp.Compare(c.outside, d.outside), cmp.Compare(c.width, d.width))
}

func (c cover) compare(d cover) int {
	return cmp.Or(c.compareEssentials(d), cmp.Compare(c.sites, d.sites))
}

// isCertain reports whether the first two aims are known to be met.
func (c cover) isCertain(s Spread) bool {
	return c.outside == Apart*Distance(len(s.Claimants)) && (s.Copies <= 1 || c.width == Apart)
}

// Covered reports whether no further holder could be worth a copy beyond k.
func Covered[D, O comparable](s Spread, holders []Holder[D, O]) bool {
	return coverOf(s, holders).isCertain(s)
}

// secondOwner returns the index of the first holder whose owner is not the first
// holder's, or -1 if one owner has every copy.
func secondOwner[D, O comparable](holders []Holder[D, O]) int {
	return slices.IndexFunc(holders, func(h Holder[D, O]) bool { return h.Owner != holders[0].Owner })
}

func losesSecondOwner[D, O comparable](before, after []Holder[D, O]) bool {
	return secondOwner(before) >= 0 && secondOwner(after) < 0
}

// Narrows reports whether a change of holders sets back any of the four aims.
func Narrows[D, O comparable](s Spread, before, after []Holder[D, O]) bool {
	was, is := coverOf(s, before), coverOf(s, after)
	return is.outside < was.outside || is.width < was.width || is.sites < was.sites || losesSecondOwner(before, after)
}

// Pick returns who gets new copies: n of the ranked candidates, and more if the first two
// aims need it. Each is the first of those that add most to the spread over sites. Where
// every copy would be with one owner, the last of the n goes to another if that costs no site.
func Pick[D, O comparable](s Spread, holders, ranked []Holder[D, O], n int) []Holder[D, O] {
	all := append(make([]Holder[D, O], 0, len(holders)+n+2), holders...)
	ranked = slices.Clone(ranked)
	for picked := 0; len(ranked) > 0; picked++ {
		best, gained := bestAddition(s, all, ranked, picked == n-1)
		if picked >= n && gained.compareEssentials(coverOf(s, all)) <= 0 {
			break
		}
		all = append(all, ranked[best])
		ranked = slices.Delete(ranked, best, best+1)
	}
	return all[len(holders):]
}

// bestAddition returns the index of the candidate that gives the holders the best cover, and that cover.
func bestAddition[D, O comparable](s Spread, holders, ranked []Holder[D, O], wantSecondOwner bool) (best int, bestCover cover) {
	bestHasOwners := false
	for i, candidate := range ranked {
		with := append(holders, candidate) //nolint:gocritic // The holders stay as they are; only their spare capacity is used.
		c := coverOf(s, with)
		hasOwners := wantSecondOwner && secondOwner(with) >= 0
		if order := c.compare(bestCover); i == 0 || order > 0 || order == 0 && hasOwners && !bestHasOwners {
			best, bestCover, bestHasOwners = i, c, hasOwners
		}
	}
	return best, bestCover
}

// MostKept is the most holders that Surplus leaves.
func MostKept(k int) int { return k + 1 }

// Surplus returns the index of a holder whose copy is not needed, or -1 if all are. The
// holders are ranked, the best first. firstAtRisk says that even the best would be lost
// together with a claimant, and so must not be left as the sole holder.
//
// It is the last of those that the spread over sites and owners can best do without. An
// election does not tell its leader who claims a chunk, but copies at two sites are outside
// the site of any claimant.
func Surplus[D, O comparable](k int, ranked []Holder[D, O], firstAtRisk bool) int {
	s := Spread{Copies: k}
	if k == 1 && firstAtRisk {
		s.Copies = 2
	}
	if len(ranked) <= s.Copies {
		return -1
	}
	last := len(ranked) - 1
	whole := coverOf(s, ranked)
	best, bestCover, bestHasOwners := last, cover{}, false
	for i := last; i >= 0; i-- {
		rest := ranked[:last]
		if i < last {
			rest = slices.Delete(slices.Clone(ranked), i, i+1)
		}
		c := coverOf(s, rest)
		hasOwners := k == 1 || !losesSecondOwner(ranked, rest)
		if c == whole && hasOwners {
			return i
		}
		// MayDrop insists on the essentials and on two owners, so those come before a further site.
		order := c.compareEssentials(bestCover)
		if i == last || order > 0 || order == 0 && hasOwners && (!bestHasOwners || c.sites > bestCover.sites) {
			best, bestCover, bestHasOwners = i, c, hasOwners
		}
	}
	return best
}

// KeepsSites reports whether the other holders do without a leaver's copy, as far as sites go.
//
// A third site is not insisted on, or a host there could never get its space back. But
// unless the others are known to meet the first two aims, any site might be the only one
// that is really elsewhere, and then none may be given up.
func KeepsSites[D, O comparable](s Spread, leaver Holder[D, O], others []Holder[D, O]) bool {
	was, is := coverOf(s, append(slices.Clip(others), leaver)), coverOf(s, others)
	return is == was || is.isCertain(s)
}

// MayDrop reports whether a host may delete its copy of a claimed chunk, given the other
// hosts that have vouched for theirs.
func MayDrop[D, O comparable](k int, leaver Holder[D, O], vouchers, claimants []Holder[D, O]) bool {
	k = max(k, 1)
	if Lacking(k, vouchers) > 0 {
		return false
	}
	if len(vouchers) == 1 && holds(claimants, vouchers[0].Device) {
		return false // That claimant would be left with only its own copy.
	}
	if !KeepsSites(SpreadFor(k, claimants), leaver, vouchers) {
		return false
	}
	// A single copy cannot have two owners, so k = 1 waives that rule.
	return k == 1 || !losesSecondOwner(append(slices.Clip(vouchers), leaver), vouchers)
}

// SpreadFor returns the spread of a chunk that these devices need.
func SpreadFor[D, O comparable](k int, claimants []Holder[D, O]) Spread {
	s := Spread{Copies: k}
	for _, claimant := range claimants {
		if claimant.Site != nil && !slices.Contains(s.Claimants, claimant.Site) {
			s.Claimants = append(s.Claimants, claimant.Site)
		}
	}
	return s
}
