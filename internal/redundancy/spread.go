package redundancy

import "slices"

// Copies should be with at least two owners, so that one person's mistake cannot take
// them all. The functions here keep to that when copies are placed, moved and pruned.

// secondOwner returns the index of the first holder whose owner is not the first
// holder's, or -1 if one owner has every copy.
func secondOwner[D, O comparable](holders []Holder[D, O]) int {
	return slices.IndexFunc(holders, func(h Holder[D, O]) bool { return h.Owner != holders[0].Owner })
}

// Narrows reports whether a change of holders takes a chunk from several owners to just one.
func Narrows[D, O comparable](before, after []Holder[D, O]) bool {
	return secondOwner(before) >= 0 && secondOwner(after) < 0
}

// Pick returns who gets n new copies: the first of the ranked candidates. If that would
// leave every copy with one owner, the last goes to the first candidate of another.
func Pick[D, O comparable](holders, ranked []Holder[D, O], n int) []Holder[D, O] {
	if n >= len(ranked) {
		return ranked
	}
	picks := slices.Clone(ranked[:n])
	all := slices.Concat(holders, ranked)
	kept := len(holders) + n
	if i := secondOwner(all); n > 0 && kept > 1 && i >= kept {
		picks[n-1] = all[i]
	}
	return picks
}

// MostKept is the most holders that Surplus leaves.
func MostKept(k int) int { return k + 1 }

// Surplus returns the index of a holder whose copy is not needed, or -1 if all are.
// The holders are ranked, the best first, and firstClaims says that the best is a claimant.
//
// The best k stay, with two exceptions that MayDrop would insist on. The last place goes
// to a second owner, if there is one. And a claimant is never left as the sole holder.
func Surplus[D, O comparable](k int, ranked []Holder[D, O], firstClaims bool) int {
	places := k
	if k == 1 && firstClaims {
		places = 2
	}
	if len(ranked) <= places {
		return -1
	}
	last := len(ranked) - 1
	if k > 1 && secondOwner(ranked) == last {
		return last - 1
	}
	return last
}

// MayDrop reports whether a host may delete its copy of a claimed chunk, given the other
// hosts that have vouched for theirs.
func MayDrop[D, O comparable](k int, leaver Holder[D, O], vouchers []Holder[D, O], claimants []D) bool {
	k = max(k, 1)
	if Lacking(k, vouchers) > 0 {
		return false
	}
	if len(vouchers) == 1 && slices.Contains(claimants, vouchers[0].Device) {
		return false // That claimant would be left with only its own copy.
	}
	// A single copy cannot have two owners, so k = 1 waives that rule.
	return k == 1 || !Narrows(append(slices.Clip(vouchers), leaver), vouchers)
}
