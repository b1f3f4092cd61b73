package election

import (
	"testing"

	"github.com/fxamacker/cbor/v2"

	"kith/election/internal/message"
)

// runWithLiar plays an election, and calls before ahead of each delivery. Messages
// to peers that do not exist come back, as they do from the real driver.
func runWithLiar(t testing.TB, before func(s *swarm, step int)) *swarm {
	s := newSwarm(t, 4, 2)
	s.storeEverywhere(4)
	s.call(0, 0, 0)
	for step, idle := 0, false; !idle; {
		for ; len(s.queue) > 0; step++ {
			if before(s, step); step > 1_000_000 {
				t.Fatal("the messages never end")
			}
			d := s.queue[0]
			s.queue = s.queue[1:]
			if d.To >= Peer(len(s.nodes)) {
				s.nodes[d.from].Undelivered(d.Envelope)
				s.nodes[d.from].flush()
			} else if err := s.nodes[d.To].Step(d.from, d.Message); err != nil {
				t.Fatalf("an honest peer passed on %+v: %v", d.Message, err)
			} else {
				s.nodes[d.To].flush()
			}
		}
		if s.ticks++; s.ticks > 5000 {
			t.Fatal("the election never ends")
		}
		idle = true
		for _, n := range s.nodes {
			n.Tick()
			n.flush()
			idle = idle && n.Idle() && len(s.queue) == 0
		}
	}
	return s
}

// FuzzStep slips any message into an election, ahead of one of the true ones and from
// its sender. One lie may spoil the election, but costs no chunk its last copy.
func FuzzStep(f *testing.F) {
	seeded := map[[2]int]bool{}
	runWithLiar(f, func(s *swarm, step int) {
		m := s.queue[0].Message
		sort := [2]int{int(m.Kind), 0}
		switch {
		case m.Call != nil:
			sort[1] = int(m.Call.Phase)
		case m.Names != nil:
			sort[1] = 1
		case m.Report != nil:
			sort[1] = 2
		case m.Vouch != nil:
			sort[1] = 3
		}
		if encoded, err := cbor.Marshal(m); err == nil && !seeded[sort] {
			seeded[sort] = true
			f.Add(uint16(step), encoded)
		}
	})
	f.Fuzz(func(t *testing.T, at uint16, encoded []byte) {
		var lie message.Message
		if cbor.Unmarshal(encoded, &lie) != nil || lie.Check() != nil {
			return
		}
		runWithLiar(t, func(s *swarm, step int) {
			if d := s.queue[0]; step == int(at) && s.nodes[d.To].Step(d.from, lie) == nil {
				s.nodes[d.To].flush()
			}
		}).wantCopies(4, 1, 4)
	})
}
