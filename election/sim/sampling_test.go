package sim

import (
	"math/rand/v2"
	"testing"

	"kith/election"
	"kith/election/internal/message"
	"kith/election/internal/walk"
)

// land takes a walk from origin, hop by hop. A plain walk is one whose every step is accepted.
func (l links) land(rng *rand.Rand, origin election.Peer, members int, plain bool) election.Peer {
	at, from := origin, origin
	m := election.Message{Kind: message.KindWalk, Walk: &message.Walk{Origin: origin, Left: walk.Steps(members)}}
	for {
		if plain {
			m.Walk.Choices = 0
		}
		var to election.Peer
		if to, m = walk.Hop(rng, l[at], from, m); m.Kind == message.KindLanded {
			return at
		}
		at, from = to, at
	}
}

func TestTheWalkIsUniformOnAPowerLawOverlayWhereAPlainWalkIsNot(t *testing.T) {
	const peers, walks = 1000, 50_000
	rng := rand.New(rand.NewPCG(1, 2))
	overlay := PowerLaw.build(peers, rng)
	deviations := func(plain bool) float64 {
		counts := make([]int, peers)
		for range walks {
			counts[overlay.land(rng, 0, peers, plain)]++
		}
		return chiSquare(counts)
	}
	fair, plain := deviations(false), deviations(true)
	t.Logf("standard deviations from uniform: Metropolis-Hastings %.1f, plain %.1f", fair, plain)
	if fair > 3 || plain < 3 {
		t.Error("want the first below 3 and the second above")
	}
}

func TestTheSizeEstimateFindsThePeersOnlineAndStaysWithinTheRoster(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, c := range []struct{ online, members int }{{2, 2}, {2, 9}, {6, 6}, {20, 60}, {132, 132}, {500, 2000}, {5000, 5000}} {
		overlay := PowerLaw.build(c.online, rng)
		least, most := c.members, 0
		for range 10 {
			var landed []election.Peer
			origin := election.Peer(rng.IntN(c.online))
			for range walk.Samples(c.members) {
				landed = append(landed, overlay.land(rng, origin, c.members, false))
			}
			estimate := walk.Estimate(landed, c.members)
			least, most = min(least, estimate), max(most, estimate)
		}
		t.Logf("%d of %d online: estimates from %d to %d", c.online, c.members, least, most)
		if least*10 < c.online*7 || most*10 > c.online*13 || most > c.members {
			t.Error("want all within 30%, and none above the roster")
		}
	}
}
