package prune

import (
	"math/rand/v2"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
)

// BenchmarkThePapersDeployment holds one election among 132 real peers on
// loopback, and counts the bytes on their disks. Run it with -benchtime 1x.
func BenchmarkThePapersDeployment(b *testing.B) {
	const peers, k = 132, 3
	members, chunks := newSwarm(b, peers), someChunks(2000)
	// Most chunks were backed up by one device, some by a few, and a few by nearly all.
	rng := rand.New(rand.NewPCG(1, 2))
	backers := rand.NewZipf(rng, 2, 1, peers/k-1)
	placed := make([][]crypto.Chunk, peers)
	var unique, before int64
	for _, c := range chunks {
		unique += c.Size()
		for _, host := range rng.Perm(peers)[:k*(1+backers.Uint64())] {
			placed[host], before = append(placed[host], c), before+c.Size()
		}
	}
	for host, m := range members {
		m.Store(members[(host+1)%peers].Self(), placed[host])
	}

	// The election would have all pairs meet at once. Their 8,646 handshakes are
	// more than one small machine can do before they time out, so they come first.
	for i, m := range members {
		for _, other := range members[:i] {
			must.Do(m.Connect(b.Context(), other.Self()))
		}
	}

	b.ResetTimer()
	r := members[0].elect(b)
	b.StopTimer()

	wantCopies(b, members, chunks, k, peers)
	found, after := holders(members), int64(0)
	for _, c := range chunks {
		after += c.Size() * int64(len(found[c.ID()]))
	}
	b.ReportMetric(float64(before)/float64(k*unique), "before/optimum")
	b.ReportMetric(float64(after)/float64(k*unique), "after/optimum")
	b.Logf("%d elections, %d bytes over the optimum: %+v", len(members[0].Recent()), after-k*unique, r)
	if after*100 > k*unique*101 || r.Peers != peers || r.FreedBytes != before-after || len(members[0].Recent()) != 1 {
		b.Error("want one election of all peers that ends within 1% of the optimum, and reports what it freed")
	}
}

// BenchmarkSixHosts times an election that takes 3,000 small chunks from six
// copies to three, and then one that finds nothing to do.
func BenchmarkSixHosts(b *testing.B) {
	members, chunks := newSwarm(b, 6), someChunks(3000)
	storeOnAll(members, members[0], chunks)
	start := time.Now()
	members[0].elect(b)
	pruning := time.Since(start)
	wantCopies(b, members, chunks, 3, 3)
	for b.Loop() {
		members[0].elect(b)
	}
	b.ReportMetric(pruning.Seconds(), "s/pruning")
}
