// Package walk samples peers uniformly, by Metropolis-Hastings random walks
// over neighbour links, and estimates from such samples how many are online.
package walk

import (
	"math"
	"math/bits"
	"math/rand/v2"

	"kith/election/internal/message"
)

// Steps returns the length of a walk in a swarm of so many members.
func Steps(members int) uint16 {
	return uint16(min(4*bits.Len(uint(members)), message.MaxSteps))
}

// Hop carries on a walk that has reached a peer with the given neighbours,
// and returns the message that this peer must send.
//
// A step from i to j is proposed with probability 1/c(i) and accepted with
// probability min(1, c(i)/c(j)), where c counts a peer's choices. The product
// is the same both ways along a link, so the walk favours no peer, however
// many links it has. Only j knows c(j): it is j that hands back a refused step.
// Staying put is one of the choices, or a walk between two peers would only
// ever end on one of them.
func Hop(rng *rand.Rand, neighbours []message.Peer, from message.Peer, m message.Message) (message.Peer, message.Message) {
	w := *m.Walk
	m.Walk = &w
	w.Hops++
	choices := len(neighbours) + 1
	if w.Choices != 0 && uint32(rng.IntN(choices)) >= w.Choices {
		w.Choices = 0
		return from, m
	}
	for w.Left > 0 {
		w.Left--
		if i := rng.IntN(choices); i < len(neighbours) {
			w.Choices = uint32(choices)
			return neighbours[i], m
		}
	}
	m.Kind = message.KindLanded
	w.Choices = 0
	return w.Origin, m
}

// Samples returns how many walks Estimate needs. With every member online
// about 128 pairs of them end on the same peer, for an error near 9%.
func Samples(members int) int {
	return int(16 * math.Sqrt(float64(members)))
}

// Estimate returns the number of peers online, judged by how often two walks
// ended on the same one. It is at least the number seen, and at most members.
func Estimate(landed []message.Peer, members int) int {
	seen := make(map[message.Peer]int, len(landed))
	same := 0
	for _, p := range landed {
		same += seen[p]
		seen[p]++
	}
	if same == 0 {
		return members
	}
	pairs := len(landed) * (len(landed) - 1) / 2
	return min(max((pairs+same/2)/same, len(seen)), members)
}
