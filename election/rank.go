package election

import (
	"cmp"
	"slices"

	"kith/election/internal/message"
)

// rank orders the holders of one chunk in one election. The lowest is ahead.
// Anyone can work it out from a name, so it never travels.
type rank uint64

const (
	// A holder that claims the chunk itself ranks behind all that do not: its
	// copy would burn with the original.
	claimsBit rank = 1 << 63
	// When places are given out, a knocked-out holder ranks behind the finalists.
	knockedOutBit rank = 1 << 62
)

// contender is a holder with its rank.
type contender struct {
	peer Peer
	rank rank
}

func contenderFor(election uint64, chunk message.Prefix, name message.Name) contender {
	r := rank(mix(mix(election^uint64(chunk))^uint64(name.Peer)) >> 2)
	if name.Claims {
		r |= claimsBit
	}
	return contender{name.Peer, r}
}

// mix is the finaliser of SplitMix64. Every peer must use the same.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (c contender) name() message.Name {
	return message.Name{Peer: c.peer, Claims: c.rank&claimsBit != 0}
}

func (c contender) compare(d contender) int {
	return cmp.Or(cmp.Compare(c.rank, d.rank), cmp.Compare(c.peer, d.peer))
}

func (c contender) beats(d contender) bool { return c.compare(d) < 0 }

// place is a winner's entry in its leader's list.
type place struct {
	contender
	owner uint64
}

// admit returns the winners once one more holder has asked for a place. The
// outcome does not depend on the order of asking.
//
// The best k win, with two exceptions that spare the losers a handover that
// would be refused. The last place goes to a second owner, if there is one.
// And if a sole winner would be a claimant, there is a second place.
func admit(winners []place, p place, k int) []place {
	i, present := slices.BinarySearchFunc(winners, p, func(a, b place) int { return a.compare(b.contender) })
	if present {
		return winners
	}
	winners = slices.Insert(winners, i, p)
	places := k
	if k == 1 && winners[0].name().Claims {
		places = 2
	}
	for len(winners) > places {
		out := len(winners) - 1
		secondOwner := slices.IndexFunc(winners, func(w place) bool { return w.owner != winners[0].owner })
		if k > 1 && secondOwner == out {
			out--
		}
		winners = slices.Delete(winners, out, out+1)
	}
	return winners
}
