package election

import (
	"errors"
	"math"
	"slices"
	"testing"

	"kith/election/internal/message"
)

func inPhase(phase message.Phase) func(delivery) bool {
	return func(d delivery) bool { return d.Message.Call != nil && d.Message.Call.Phase == phase }
}

func TestSixCopiesBecomeThreeAndEveryPeerLearnsTheTotals(t *testing.T) {
	s := newSwarm(t, 7, 3)
	s.storeEverywhere(1000)
	s.nodes[0].chunks = nil // the caller hosts nothing
	s.call(0, 0, 0)
	s.rest(0)
	s.wantCopies(1000, 3, 3)
	got := s.nodes[0].results[0]
	if got.Peers != 7 || got.Pruned != 3000 || got.Freed != 3*1000*1001/2 || got.Kept != 0 || got.Last != math.MaxUint64 {
		t.Errorf("result: %+v", got)
	}
	for _, n := range s.nodes {
		if !slices.Equal(n.results, []Result{got}) {
			t.Errorf("peer %d learnt %+v", n.name, n.results)
		}
	}

	s.call(3, 0, 0)
	s.rest(0)
	s.wantCopies(1000, 3, 3)
	if again := s.nodes[3].results[1]; again.Pruned+again.Kept != 0 {
		t.Errorf("a second election: %+v", again)
	}
}

func TestALargeHoldingGoesInSlices(t *testing.T) {
	const chunks = 2*message.MaxChunks + 100
	s := newSwarm(t, 3, 2)
	s.storeEverywhere(chunks)
	count := 0
	for last := uint64(math.MaxUint64); count == 0 || last != math.MaxUint64; count++ {
		s.call(0, last+1, 0)
		s.rest(0)
		last = s.nodes[0].results[count].Last
	}
	s.wantCopies(chunks, 2, 2)
	if count != 3 {
		t.Errorf("%d slices, want 3", count)
	}
}

func TestSmallChunksSitOut(t *testing.T) {
	s := newSwarm(t, 4, 3)
	s.storeEverywhere(100)
	s.call(0, 0, 91)
	s.rest(0)
	if got := s.nodes[0].results[0]; got.Pruned != 10 || got.Freed != 955 {
		t.Errorf("result: %+v, want the chunks of 91 to 100 bytes pruned", got)
	}
}

func TestALoneHostOfASecondOwnerWinsEveryChunk(t *testing.T) {
	s := newSwarm(t, 8, 3)
	s.storeEverywhere(200)
	for _, n := range s.nodes[1:] {
		n.owner = 1
	}
	s.call(1, 0, 0)
	s.rest(0)
	s.wantCopies(200, 3, 3)
	if kept := len(s.nodes[0].chunks); kept != 200 {
		t.Errorf("it kept %d chunks", kept)
	}
}

func TestHoldersThatClaimAChunkRankLast(t *testing.T) {
	for claimants, want := range map[int]int{3: 1, 4: 2} { // of four holders, with k = 1
		s := newSwarm(t, 4, 1)
		s.storeEverywhere(50)
		for _, n := range s.nodes[:claimants] {
			for i := range n.chunks {
				n.chunks[i].Claims = true
			}
		}
		s.call(0, 0, 0)
		s.rest(0)
		s.wantCopies(50, want, want)
		if kept := len(s.nodes[3].chunks); claimants == 3 && kept != 50 {
			t.Errorf("the only holder that is no claimant kept %d chunks", kept)
		}
	}
}

func TestAPeerThatCannotBeReachedCostsNoTime(t *testing.T) {
	s := newSwarm(t, 7, 3)
	s.storeEverywhere(100)
	s.nodes[6].gone, s.nodes[6].chunks = true, nil
	s.call(0, 0, 0)
	s.rest(0)
	s.wantCopies(100, 3, 3)
}

func TestAPeerThatHangsInAnyPhaseIsLeftBehind(t *testing.T) {
	for phase := message.Muster; phase <= message.End; phase++ {
		s := newSwarm(t, 6, 3)
		s.storeEverywhere(100)
		s.call(0, 0, 0)
		s.deliver(inPhase(phase))
		s.nodes[5].hung = true
		s.rest(200)
		s.wantCopies(100, 3, 6)
		if r := s.nodes[0].results; len(r) != 1 || r[0].Pruned == 0 {
			t.Errorf("phase %d: results %+v", phase, r)
		}
	}
}

func TestAnElectionThatLosesItsCallerEndsByItself(t *testing.T) {
	for phase := message.Muster; phase <= message.End; phase++ {
		s := newSwarm(t, 6, 3)
		s.storeEverywhere(100)
		s.call(0, 0, 0)
		s.deliver(inPhase(phase))
		s.nodes[0].hung = true
		s.rest(200)
		s.wantCopies(100, 3, 6)

		s.nodes[0].gone, s.nodes[0].chunks = true, nil
		s.call(1, 0, 0)
		s.rest(s.ticks)
		s.wantCopies(100, 2, 3) // no mark was left behind to block this one
	}
}

func TestASlowDiskIsWaitedForButAStuckOneIsNot(t *testing.T) {
	s := newSwarm(t, 6, 3)
	s.storeEverywhere(3000)
	s.call(0, 0, 0)
	s.deliver(inPhase(message.HandOver))
	slow := s.nodes[5]
	slow.diskBusy = true
	for len(s.nodes[0].results) == 0 && s.ticks < handoverPhaseTicks {
		if s.tick(); s.ticks%100 == 0 && len(slow.jobs) > 0 { // one job in 100 s
			job := slow.jobs[0]
			slow.jobs = slow.jobs[1:]
			job.Run(slow)
			slow.Done(job)
			slow.flush()
			s.deliver(nil)
		}
	}
	s.wantCopies(3000, 3, 3)
	if s.ticks < handoverStallTicks {
		t.Errorf("done in %d ticks, which is too soon to show anything", s.ticks)
	}

	s = newSwarm(t, 6, 3)
	s.storeEverywhere(100)
	s.call(0, 0, 0)
	s.deliver(inPhase(message.HandOver))
	s.nodes[5].diskBusy = true
	s.rest(handoverStallTicks + 10)
	s.wantCopies(100, 3, 6)
}

func TestOnlySoManyElectionsRunAtOnce(t *testing.T) {
	s := newSwarm(t, 6, 3)
	s.storeEverywhere(100)
	for range maxElections {
		s.call(0, 0, 0)
		s.call(1, 0, 0)
	}
	if _, err := s.nodes[0].Call(RE, 0, 0); !errors.Is(err, ErrBusy) {
		t.Errorf("one call too many: %v", err)
	}
	s.rest(tableTicks + 1)
	s.wantCopies(100, 3, 6)
}

func TestAMediatorsMemoryIsBoundedAndGivenBack(t *testing.T) {
	m := newSwarm(t, 2, 1).nodes[0]
	prefix := message.Prefix(0)
	for i := range uint64(80) { // 42 requests in one election, and two each in 19 more
		request := Message{Kind: message.KindQuorum, Election: max(i/2, 20)}
		for range message.MaxChunks {
			prefix++
			request.Chunks = request.Chunks.Append(prefix, false)
		}
		if err := m.Step(1, request); err != nil {
			t.Fatal(err)
		}
	}
	if md := m.mediator; md.slots != totalSlots || len(md.tables) != maxTables || len(md.tables[0].best) != tableSlots {
		t.Errorf("%d slots in %d tables, %d of them in the first", md.slots, len(md.tables), len(md.tables[0].best))
	}
	for range tableTicks + 1 {
		m.Tick()
	}
	if !m.Idle() || m.mediator.slots != 0 {
		t.Errorf("%d slots remain", m.mediator.slots)
	}
}

func TestAThirdHolderIntroducesTwoLeadersWhoseQuorumsMissed(t *testing.T) {
	s := newSwarm(t, 3, 1)
	s.storeEverywhere(1)
	s.call(0, 0, 0)
	s.deliver(inPhase(message.Compare))
	entryOf := func(n *node) *entry { return n.elections[0].holder.entries[0] }
	byRank := slices.SortedFunc(slices.Values(s.nodes), func(a, b *node) int { return entryOf(a).self.compare(entryOf(b).self) })
	best, second, third := entryOf(byRank[0]), entryOf(byRank[1]), entryOf(byRank[2])
	second.ahead = second.self
	third.hear(best.self)
	third.hear(second.self)
	if byRank[2] == s.nodes[0] {
		t.Fatal("the third holder has compared already: pick another seed")
	}
	s.rest(0)
	s.wantCopies(1, 1, 1)
}

func TestThePlanFollowsThePaper(t *testing.T) {
	p := newPlan(50_000, 100, true)
	var mediators []int
	for round := 1; round <= p.rounds+1; round++ {
		mediators = append(mediators, p.mediators(round))
	}
	if want := []int{2, 2, 3, 4, 5, 7, 10, 14, 736}; !slices.Equal(mediators, want) {
		t.Errorf("mediators by round: %v, want %v", mediators, want)
	}
	if pq := newPlan(50_000, 100, false); pq.rounds != 0 || pq.mediators(1) != 736 {
		t.Errorf("PQ: %+v", pq)
	}
}

func TestTwoHostsThatMoveTheSameChunksAwayDoNotBothDelete(t *testing.T) {
	const chunks = 3 * message.MaxDeposits
	s := newSwarm(t, 4, 3)
	s.storeEverywhere(chunks)
	moved := 0
	move := func(n *node) {
		var parcels []Parcel
		for _, c := range n.chunks {
			parcels = append(parcels, Parcel{Chunk: c.Chunk, To: n.Neighbours()})
		}
		n.Move(parcels, func(dropped []Parcel) { moved += len(dropped) })
		n.flush()
	}
	move(s.nodes[0])
	move(s.nodes[1])
	s.rest(0)
	s.wantCopies(chunks, 3, 4)
	move(s.nodes[0])
	s.rest(0)
	if s.wantCopies(chunks, 3, 3); moved != chunks {
		t.Errorf("%d chunks were reported moved", moved)
	}
}
