package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"kith/election"
)

// Overlay is a shape of neighbour links.
type Overlay string

const (
	// PowerLaw is the paper's overlay. A peer has d links with a chance in
	// proportion to d^-0.8, for d from 3 to √n, and they are paired at random.
	PowerLaw Overlay = "power-law"
	// Regular gives every peer about 16 random links.
	Regular Overlay = "regular"
	// Full links every pair, as in a small swarm.
	Full Overlay = "full"
)

const (
	alpha        = 0.8
	leastLinks   = 3
	regularLinks = 16
	fullUpTo     = 2000
)

func (o Overlay) check(peers int) error {
	switch {
	case o != PowerLaw && o != Regular && o != Full:
		return fmt.Errorf("unknown overlay %q: use %s, %s or %s", o, PowerLaw, Regular, Full)
	case o == Full && peers > fullUpTo:
		return fmt.Errorf("a %s overlay can have at most %d peers", Full, fullUpTo)
	}
	return nil
}

// links holds each peer's neighbours. A peer's name is its index.
type links [][]election.Peer

func (l links) join(a, b int) {
	if a != b && !slices.Contains(l[a], election.Peer(b)) {
		l[a] = append(l[a], election.Peer(b))
		l[b] = append(l[b], election.Peer(a))
	}
}

// build returns a connected overlay of n peers.
func (o Overlay) build(n int, rng *rand.Rand) links {
	l := make(links, n)
	if o == Full {
		for a := range n {
			for b := range n {
				if a != b {
					l[a] = append(l[a], election.Peer(b))
				}
			}
		}
		return l
	}
	degree := func() int { return regularLinks }
	if o == PowerLaw {
		degree = powerLaw(n, rng)
	}
	// A ring uses two of each peer's links and keeps the overlay in one piece.
	var ends []int
	for a := range n {
		l.join(a, (a+1)%n)
		for range degree() - 2 {
			ends = append(ends, a)
		}
	}
	rng.Shuffle(len(ends), func(i, j int) { ends[i], ends[j] = ends[j], ends[i] })
	for i := 1; i < len(ends); i += 2 {
		l.join(ends[i-1], ends[i])
	}
	return l
}

func powerLaw(n int, rng *rand.Rand) func() int {
	var upTo []float64
	total := 0.0
	for d := leastLinks; d <= max(leastLinks, int(math.Sqrt(float64(n)))); d++ {
		total += math.Pow(float64(d), -alpha)
		upTo = append(upTo, total)
	}
	return func() int { return leastLinks + sort.SearchFloat64s(upTo, rng.Float64()*total) }
}

// star links the first peer to the given number of others, for Direct sampling.
func star(n, others int) links {
	l := make(links, n)
	centre := []election.Peer{0}
	for b := 1; b <= others; b++ {
		l[0], l[b] = append(l[0], election.Peer(b)), centre
	}
	return l
}
