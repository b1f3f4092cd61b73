package sim

import (
	"flag"
	"math"
	"math/rand/v2"
	"testing"

	"kith/election"
	"kith/internal/long"
)

var (
	schedules = flag.Int("schedules", long.Pick(100, 400), "how many fault schedules to play")
	first     = flag.Int("first", 0, "the number of the first, to split a run or to replay a failure")
)

// schedule returns fault schedule number n. Each fault is absent from about
// half of them, since a swarm that suffers all at once prunes little.
func schedule(n int) scenario {
	rng := rand.New(rand.NewPCG(0xfa17, uint64(n)))
	sometimes := func(most float64) float64 { return float64(rng.IntN(2)) * most * math.Pow(rng.Float64(), 2) }
	peers := int(2 * math.Pow(100.5, rng.Float64())) // 2 to 200, evenly by magnitude
	holders := min(peers, 2+rng.IntN(10))
	if rng.IntN(8) == 0 {
		holders = 1 + rng.IntN(peers)
	}
	return scenario{
		Options: Options{
			Peers: peers, Holders: holders, Copies: 1 + rng.IntN(5), Seed: uint64(n), Sampling: Walk,
			Protocol: []election.Protocol{election.RE, election.PQ}[rng.IntN(2)],
			Overlay:  []Overlay{PowerLaw, Regular}[rng.IntN(2)],
			Faults: Faults{
				Loss: sometimes(0.3), Duplicate: sometimes(0.5), Delay: sometimes(0.1),
				Crash: sometimes(0.5), Partition: sometimes(1), Claims: sometimes(1),
				Rivals: rng.IntN(4), SizeError: []float64{0, 0, 0.1, 10}[rng.IntN(4)],
			},
		},
		chunks:    1 + rng.IntN(8),
		owners:    1 + rng.IntN(min(peers, 6)),
		selfClaim: sometimes(1),
		moves:     rng.IntN(2) * rng.IntN(8),
		diskSteps: []int{1, 10, 200}[rng.IntN(3)],
		sites:     rng.IntN(5),
	}
}

func (o outcome) safe() bool {
	return o.below == 0 && o.lostClaims == 0 && o.ownCopyOnly == 0 && o.oneOwner == 0 && o.oneSite == 0 && o.broughtHome == 0
}

func TestNoFaultScheduleCostsANeededCopyOrAClaim(t *testing.T) {
	var w world
	var pruning, pruned, claims int
	for n := *first; n < *first+*schedules; n++ {
		if err := w.play(t.Context(), schedule(n), 0); err != nil {
			t.Fatalf("schedule %d, %+v: %v", n, w.scenario, err)
		}
		out := w.audit()
		if !out.safe() {
			t.Fatalf("schedule %d, %+v: %+v", n, w.scenario, out)
		}
		pruning += min(out.pruned, 1)
		pruned += out.pruned
		claims += w.ledger.strangers
	}
	t.Logf("%d schedules: %d pruned something, %d copies in all; %d claims arrived in mid-handover", *schedules, pruning, pruned, claims)
	if pruning < *schedules/2 || claims == 0 {
		t.Error("too little happened for these schedules to show anything")
	}
}

func TestFaultSchedulesLoseCopiesWithoutTheLeavingMark(t *testing.T) {
	var w world
	failures, played := 0, max(*schedules/50, 100)
	for n := range played {
		sc := schedule(n)
		sc.noMarks = true
		if err := w.play(t.Context(), sc, 0); err != nil {
			t.Fatalf("schedule %d: %v", n, err)
		}
		failures += min(w.audit().below, 1)
	}
	t.Logf("%d of %d schedules ended below k", failures, played)
	if failures == 0 {
		t.Error("the schedules cannot tell a safe handover from an unsafe one")
	}
}

func TestFaultSchedulesLoseOffSiteCopiesWherePeersIgnoreSites(t *testing.T) {
	var w world
	for n := range 100 {
		sc := schedule(n)
		sc.blind = sc.Peers
		if err := w.play(t.Context(), sc, 0); err != nil {
			t.Fatalf("schedule %d: %v", n, err)
		}
		if out := w.audit(); out.broughtHome > 0 && out.oneSite > 0 {
			return
		}
	}
	t.Error("the schedules cannot tell whether sites are kept")
}

func TestAParentThatRestartsBelowItsChildKeepsNoElectionAlive(t *testing.T) {
	const withSuchARing = 81434
	sc := schedule(withSuchARing)
	sc.sites = 0
	if err := new(world).play(t.Context(), sc, 0); err != nil {
		t.Error(err)
	}
}

func TestADirectRunWithFaultsIsNotAuditedWhileAHolderMayStillDelete(t *testing.T) {
	const deletesAfterTheCallerHasEnded = 104
	var w world
	o := Options{Peers: 30, Holders: 8, Copies: 2, Protocol: election.RE, Sampling: Direct, Faults: Faults{Loss: 0.3}}
	if err := w.play(t.Context(), scenario{Options: o, chunks: 1, owners: 30}, deletesAfterTheCallerHasEnded); err != nil {
		t.Fatal(err)
	}
	for i := range w.peers {
		if p := &w.peers[i]; p.disk != nil && p.machine != nil && !p.machine.Idle() {
			t.Errorf("holder %d is still at work", i)
		}
	}
}
