package election

import (
	"cmp"
	"slices"

	"kith/election/internal/handover"
	"kith/election/internal/message"
	"kith/internal/redundancy"
)

// rank orders the holders of one chunk in one election. The lowest is ahead.
// Anyone can work it out from a name, so it never travels.
type rank uint64

const (
	// A holder that claims the chunk itself, or lives with a device that does,
	// ranks behind all others: its copy would burn with the original.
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
	holder handover.Holder
}

// admit returns the winners once one more holder has asked for a place. The
// outcome does not depend on the order of asking.
func admit(winners []place, p place, k int) []place {
	i, present := slices.BinarySearchFunc(winners, p, func(a, b place) int { return a.compare(b.contender) })
	if present {
		return winners
	}
	winners = slices.Insert(winners, i, p)
	for {
		out := redundancy.Surplus(k, holdersOf(winners), winners[0].name().Claims)
		if out < 0 {
			return winners
		}
		winners = slices.Delete(winners, out, out+1)
	}
}

func holdersOf(places []place) []handover.Holder {
	holders := make([]handover.Holder, len(places))
	for i, p := range places {
		holders[i] = p.holder
	}
	return holders
}
