package heal

import (
	"testing"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
)

func TestAHostPastItsLimitCopiesBeforeItDeletes(t *testing.T) {
	withHosts(t, 2, 3, func(t *testing.T, s *pipedSwarm) {
		chunks := s.store(6, s.hosts[0], s.hosts[1])
		s.hosts[0].Public.SetLimits(space.Limits{})
		if report := s.check(s.hosts[0]); report.Moved.Chunks != 6 || report.Excess != 0 {
			t.Errorf("got %+v", report)
		}
		s.wantHeld("after a check", chunks, 0, 6, 6)
	})
}

func TestAHostKeepsWhatWouldLackACopyWithoutIt(t *testing.T) {
	for name, happen := range map[string]func(holder, spare *pipedHost){
		"the spare host is full":  func(_, spare *pipedHost) { spare.fill() },
		"the spare host is off":   func(_, spare *pipedHost) { spare.SwitchOff() },
		"the other holder is off": func(holder, _ *pipedHost) { holder.SwitchOff() },
	} {
		t.Run(name, func(t *testing.T) {
			withHosts(t, 2, 3, func(t *testing.T, s *pipedSwarm) {
				chunks := s.store(6, s.hosts[0], s.hosts[1])
				s.hosts[0].Public.SetLimits(space.Limits{})
				happen(s.hosts[1], s.hosts[2])
				if report := s.check(s.hosts[0]); report.Excess != 6*chunks[0].Size() {
					t.Errorf("got %+v", report)
				}
				s.wantHeld("after a check", chunks, 6, 6, 0)
			})
		})
	}
}

func TestAChunkWhoseClaimsAreUnknownIsNotShed(t *testing.T) {
	withHosts(t, 2, 3, func(t *testing.T, s *pipedSwarm) {
		stray := swarmtest.Chunks(1)
		s.hosts[0].Stray(stray[0])
		s.hosts[0].Public.SetLimits(space.Limits{})
		if report := s.check(s.hosts[0]); report.Excess == 0 || s.hosts[0].Count(stray) != 1 {
			t.Errorf("got %+v", report)
		}
	})
}

func TestAFailedHandoverIsFinishedWithoutMoreCopies(t *testing.T) {
	withHosts(t, 2, 3, func(t *testing.T, s *pipedSwarm) {
		chunks := s.store(6, s.hosts[0], s.hosts[1])
		s.hosts[0].Public.SetLimits(space.Limits{})
		s.handOversFail = true
		s.check(s.hosts[0])
		s.wantHeld("after the failure", chunks, 6, 6, 6)

		s.hosts[0].fill() // It is within its limit now, so only the unfinished moves are left to do.
		s.handOversFail = false
		if report := s.check(s.hosts[0]); report.Sent != 0 {
			t.Errorf("got %+v", report)
		}
		s.wantHeld("after the next check", chunks, 0, 6, 6)
	})
}

func TestHostsEvenOutAndThenRest(t *testing.T) {
	withHosts(t, 1, 2, func(t *testing.T, s *pipedSwarm) {
		chunks := s.store(21, s.hosts[0])
		s.check(s.hosts[0])
		s.wantHeld("after one check", chunks, 10, 11)
		for i, h := range s.hosts {
			if report := s.check(h); report != (Report{}) {
				t.Errorf("host %d then did %+v", i, report)
			}
		}
	})
}

func TestEveningOutMovesNoCopyOntoAMachineThatNeedsIt(t *testing.T) {
	withHosts(t, 2, 3, func(_ *testing.T, s *pipedSwarm) {
		chunks := s.store(21, s.hosts[0], s.hosts[1])
		for _, h := range s.hosts[:2] {
			for _, c := range chunks {
				alsoNeeded := space.Note{ID: c.ID(), Claims: claim.Set{{Device: s.hosts[2].Self(), Number: 1}}}
				must.Get(h.Public.Merge(h.Self(), []space.Note{alsoNeeded}))
			}
		}
		s.check(s.hosts[0])
		s.wantHeld("after a check", chunks, 21, 21, 0)
	})
}
