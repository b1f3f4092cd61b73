package election

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"kith/election/internal/message"
)

// scatter gives the hosts perHost chunks each on average, with IDs in the first
// share of the ID space. copies says how many hosts get the next chunk.
func (s *swarm) scatter(perHost int, share float64, copies func() int) {
	rng := rand.New(rand.NewPCG(4, 5))
	for placed := 0; placed < perHost*len(s.nodes); {
		c := Holding{Size: 1 << 20}
		binary.BigEndian.PutUint64(c.Chunk[:], uint64(rng.Float64()*share*math.MaxUint64))
		for _, host := range rng.Perm(len(s.nodes))[:copies()] {
			s.nodes[host].chunks = append(s.nodes[host].chunks, c)
			placed++
		}
	}
	for _, n := range s.nodes {
		slices.SortFunc(n.chunks, func(a, b Holding) int { return bytes.Compare(a.Chunk[:], b.Chunk[:]) })
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkMediatorMemory weighs the mediators' tables at their fullest, with
// the paper's 132 peers and 6,719 chunks a peer, of which half are duplicates.
func BenchmarkMediatorMemory(b *testing.B) {
	s := newSwarm(b, 132, 1)
	zipf := rand.NewZipf(rand.New(rand.NewPCG(6, 7)), 2.4, 1, 131)
	s.scatter(6719, 1, func() int { return 1 + int(zipf.Uint64()) })
	s.call(0, 0, 0)
	s.deliver(inPhase(message.Compare))
	// The caller has gone on to the next phase, and so has no table any more.
	others := s.nodes[1:]
	fullest := slices.MaxFunc(others, func(a, b *node) int { return a.mediator.slots - b.mediator.slots })
	all := liveHeap()
	fullest.mediator = mediator{}
	withoutFullest := liveHeap()
	for _, n := range others {
		n.mediator = mediator{}
	}
	b.ReportMetric((all-liveHeap())/float64(len(others))/1e6, "MB/mediator")
	b.ReportMetric((all-withoutFullest)/1e6, "MB/fullest")
	b.ReportMetric(float64(s.nodes[0].elections[0].call.Last)/math.MaxUint64*100, "%-in-slice")
}

// BenchmarkTraffic counts the CBOR bytes that the average host sends and receives
// when each has a million chunks of 1 MiB. It plays the election's first
// slice, and scales by the share of the ID space that this covers.
func BenchmarkTraffic(b *testing.B) {
	const million, sampled, k = 1_000_000, 20_000, 3
	const depositBytes = 70 // as the daemon encodes one claim and three winners
	for _, peers := range []int{6, 132} {
		for _, copies := range []int{k, 2 * k} {
			b.Run(fmt.Sprintf("peers=%d/copies=%d", peers, copies), func(b *testing.B) {
				s := newSwarm(b, peers, k)
				s.claims = make([]byte, depositBytes)
				s.scatter(sampled, float64(sampled)/million, func() int { return copies })
				s.call(0, 0, 0)
				sent := 0
				s.deliver(func(d delivery) bool {
					encoded, _ := cbor.Marshal(d.Message)
					sent += len(encoded)
					return false
				})
				count := math.MaxUint64 / float64(s.nodes[0].results[0].Last)
				perHost := 2 * float64(sent) / float64(peers) * count
				b.ReportMetric(count, "slices")
				b.ReportMetric(perHost/1e6, "MB/host")
				b.ReportMetric(100*perHost/(million<<20), "%-of-held")
			})
		}
	}
}
