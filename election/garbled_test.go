package election

import (
	"testing"

	"pgregory.net/rapid"

	"kith/election/internal/message"
)

// A confused member may swap any part of a message for that of another, or
// send it to the wrong peer. That may spoil an election, but nothing more.
func TestGarbledMessagesCostNoCopyAndLeaveNothingRunning(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		s := newSwarm(t, 5, 2)
		s.storeEverywhere(6)
		s.call(0, 0, 0)
		var seen []delivery
		s.deliver(func(d delivery) bool {
			if d.Message.Kind == message.KindWalk {
				return false
			}
			if seen = append(seen, d); rapid.IntRange(0, 5).Draw(rt, "garble") != 1 {
				return false
			}
			m, other := d.Message, rapid.SampledFrom(seen).Draw(rt, "other").Message
			switch rapid.IntRange(0, 4).Draw(rt, "part") {
			case 0:
				m.Kind = message.Kind(rapid.IntRange(0, 14).Draw(rt, "kind"))
			case 1:
				m.Chunks = other.Chunks
			case 2:
				m.Names, m.Report = other.Names, other.Report
			case 3:
				m.Call, m.Vouch = other.Call, other.Vouch
			case 4:
				d.To = Peer(rapid.IntRange(0, 4).Draw(rt, "to"))
			}
			if s.nodes[d.To].Step(d.from, m) == nil {
				s.nodes[d.To].flush()
			}
			return false
		})
		s.rest(1000)
		s.wantCopies(6, 2, 5)
	})
}
