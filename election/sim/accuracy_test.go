package sim

import (
	"fmt"
	"math"
	"reflect"
	"testing"

	"kith/election"
	"kith/internal/long"
)

var protocols = []election.Protocol{election.RE, election.PQ}

func run(t testing.TB, o Options) Summary {
	t.Helper()
	sum, err := Run(t.Context(), o, nil)
	if err != nil {
		t.Fatal(err)
	}
	return sum
}

func TestASmallSwarmEndsWithExactlyKOfEveryChunkAndNeedsNoTick(t *testing.T) {
	var w world
	for peers := 2; peers <= 20; peers++ {
		for copies := 1; copies <= 4; copies++ {
			for _, protocol := range protocols {
				sc := scenario{
					Options: Options{Peers: peers, Holders: peers, Copies: copies, Protocol: protocol, Overlay: Full, Sampling: Walk},
					chunks:  100, owners: 1 + peers/3, off: peers % 4 * 5,
				}
				if copies > 1 { // with one copy, a claimant that hosts may need a second
					sc.selfClaim = 0.5
				}
				if err := w.play(t.Context(), sc, peers*10+copies); err != nil {
					t.Fatal(err)
				}
				out := w.audit()
				if !out.safe() || out.above > 0 || w.count.ticks > 1 {
					t.Fatalf("%+v: %+v after %d ticks", sc, out, w.count.ticks)
				}
				want := election.Totals{
					Peers: uint64(peers), Pruned: uint64(out.pruned), Freed: uint64(out.pruned) * chunkBytes,
					Messages: w.results[0].Messages,
				}
				if got := w.results[0].Totals; got != want {
					t.Fatalf("%+v: the caller was told %+v, want %+v", sc, got, want)
				}
			}
		}
	}
}

func TestOneElectionLeavesExactlyKAtAnySize(t *testing.T) {
	for _, o := range []Options{
		{Peers: 3, Holders: 2, Copies: 1, Runs: 200},
		{Peers: 16, Holders: 3, Copies: 3, Runs: 200},
		{Peers: 40, Holders: 2, Copies: 1, Runs: 100},
		{Peers: 150, Holders: 2, Copies: 1, Runs: 500, Sampling: Direct}, // two quorums must meet, with no third holder to help
		{Peers: 40, Holders: 4, Copies: 3, Runs: 100},
		{Peers: 132, Holders: 6, Copies: 3, Runs: 50, Overlay: Regular},
		{Peers: 1000, Holders: 50, Copies: 10, Runs: 3},
		{Peers: 50_000, Holders: 100, Copies: 3, Runs: 1},
	} {
		for _, o.Protocol = range protocols {
			t.Run(fmt.Sprintf("%s/%d of %d/k=%d", o.Protocol, o.Holders, o.Peers, o.Copies), func(t *testing.T) {
				if o.Peers > 150 {
					long.Only(t)
				}
				if sum := run(t, o); sum.BelowK > 0 || sum.Exact*100 < sum.Runs*99 {
					t.Errorf("%d below k, %d exact, %d above", sum.BelowK, sum.Exact, sum.AboveK)
				}
			})
		}
	}
}

func TestElectionsLeaveExactlyKAcrossSites(t *testing.T) {
	var w world
	chunks, above := 0, 0
	for run := range 60 {
		peers := 5 + run%4*9
		sc := scenario{
			Options: Options{Peers: peers, Holders: min(peers, 12), Copies: 2 + run%3, Protocol: protocols[run/12%2], Overlay: PowerLaw, Sampling: Walk},
			chunks:  50, owners: 1 + run%5, sites: 2 + run/3%3, selfClaim: 0.5,
		}
		if err := w.play(t.Context(), sc, run); err != nil {
			t.Fatal(err)
		}
		out := w.audit()
		if !out.safe() {
			t.Fatalf("%+v: %+v", sc, out)
		}
		chunks += sc.chunks
		above += out.above
	}
	t.Logf("%d of %d chunks ended above k", above, chunks)
	if above*100 > chunks {
		t.Error("that is over one in a hundred")
	}
}

func TestKnockedOutHoldersPlayOffForEmptyPlaces(t *testing.T) {
	var w world
	sc := scenario{Options: Options{Peers: 5000, Holders: 4, Copies: 3, Protocol: election.RE, Sampling: Direct}, chunks: 1, owners: 5000}
	playOffs := 0
	for run := range 100 {
		if err := w.play(t.Context(), sc, run); err != nil {
			t.Fatal(err)
		}
		if w.count.finalists < sc.Copies {
			playOffs++
			if out := w.audit(); out.copies != sc.Copies {
				t.Errorf("run %d: %d finalists, and %d copies left", run, w.count.finalists, out.copies)
			}
		}
	}
	if playOffs == 0 {
		t.Error("no tournament left fewer than k finalists")
	}
}

func TestTheTournamentSavesNineTenthsOfTheRequests(t *testing.T) {
	long.Only(t)
	o := Options{Peers: 3000, Holders: 1500, Copies: 6, Runs: 1} // the paper's case, to scale
	re := run(t, o)
	o.Protocol = election.PQ
	pq := run(t, o)
	if pq.Requests < 10*re.Requests || re.Exact+pq.Exact != 2 {
		t.Errorf("RE: %.0f requests, %d exact; PQ: %.0f requests, %d exact", re.Requests, re.Exact, pq.Requests, pq.Exact)
	}
}

// chiSquare returns how many standard deviations the counts are from uniform.
func chiSquare(counts []int) float64 {
	total, sum := 0, 0.0
	for _, c := range counts {
		total += c
	}
	mean := float64(total) / float64(len(counts))
	for _, c := range counts {
		sum += math.Pow(float64(c)-mean, 2) / mean
	}
	freedom := float64(len(counts) - 1)
	return (sum - freedom) / math.Sqrt(2*freedom)
}

func TestEqualHoldersWinEquallyOften(t *testing.T) {
	var w world
	// Every peer holds the chunk, so hubs and peers with few links compete.
	sc := scenario{Options: Options{Peers: 36, Holders: 36, Copies: 5, Overlay: PowerLaw, Sampling: Walk}, chunks: 1, owners: 36}
	wins := make([]int, sc.Peers)
	for run := range 200 {
		if err := w.play(t.Context(), sc, run*runsPerOverlay+1); err != nil { // all on one overlay
			t.Fatal(err)
		}
		for i := range w.peers {
			wins[i] += min(len(w.peers[i].disk.copies[0]), 1)
		}
	}
	z := chiSquare(wins)
	t.Logf("wins lie %.1f standard deviations from uniform", z)
	if z > 3 {
		t.Errorf("wins: %v", wins)
	}
}

func TestTheSameOptionsGiveTheSameResult(t *testing.T) {
	o := Options{Peers: 40, Holders: 10, Copies: 3, Runs: 10, Seed: 7, Faults: Faults{Loss: 0.05, Crash: 0.1, Rivals: 2, Claims: 0.3}}
	once, again := run(t, o), run(t, o)
	o.Seed++
	if other := run(t, o); !reflect.DeepEqual(once, again) || once.Messages == other.Messages {
		t.Errorf("one seed gave %+v and %+v, and the next %+v", once, again, other)
	}
}
