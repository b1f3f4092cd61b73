package heal

import (
	"slices"
	"testing"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/swarm"
)

// rescue has the owner's device rescue what the first host holds.
func (s *pipedSwarm) rescue(dryRun bool) swarm.Rescue {
	return must.Get(s.owner.healer.Rescue(s.t.Context(), []crypto.DeviceID{s.hosts[0].Self()}, dryRun))
}

func TestRescueCopiesOnlyLastCopies(t *testing.T) {
	withHosts(t, 2, 2, func(t *testing.T, s *pipedSwarm) {
		last, shared := s.store(3, s.hosts[0]), s.store(2, s.hosts...)
		if got := s.rescue(true); got.Stranded.Chunks != 0 || got.Held[s.owner.Self()] != 5*last[0].Size() {
			t.Errorf("the dry run gave %+v", got)
		}
		s.wantHeld("after the dry run", last, 3, 0)
		if got := s.rescue(false); got.Copied.Chunks != 3 || got.Stranded.Chunks != 0 {
			t.Errorf("got %+v", got)
		}
		s.wantHeld("after the rescue", slices.Concat(last, shared), 5, 5)
	})
}

func TestRescueSaysWhatWouldBeLost(t *testing.T) {
	for name, c := range map[string]struct {
		happen   func(*pipedHost)
		stranded int64
	}{
		"the other host is full": {(*pipedHost).fill, 3},
		// A holder counts only if it answers now.
		"the other host is off": {func(h *pipedHost) { h.SwitchOff() }, 5},
	} {
		t.Run(name, func(t *testing.T) {
			withHosts(t, 2, 2, func(t *testing.T, s *pipedSwarm) {
				size := s.store(3, s.hosts[0])[0].Size()
				s.store(2, s.hosts...)
				c.happen(s.hosts[1])
				for _, dryRun := range []bool{true, false} {
					got := s.rescue(dryRun)
					if got.Copied.Chunks != 0 || got.Stranded.Chunks != c.stranded || got.LastCopy[s.owner.Self()] != c.stranded*size {
						t.Errorf("with dryRun %t: %+v", dryRun, got)
					}
				}
			})
		})
	}
}

func TestRescueDoesNotTakeASilentHostForEmpty(t *testing.T) {
	withHosts(t, 2, 2, func(t *testing.T, s *pipedSwarm) {
		s.store(1, s.hosts[0])
		s.hosts[0].SwitchOff()
		if got := s.rescue(false); !slices.Equal(got.Silent, []crypto.DeviceID{s.hosts[0].Self()}) {
			t.Errorf("got %+v", got)
		}
	})
}
