package heal

import (
	"os"
	"testing"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/swarmtest"
)

func TestASilentHolderIsReplacedOnlyAfterItsGracePeriod(t *testing.T) {
	withHosts(t, 2, 3, func(_ *testing.T, s *pipedSwarm) {
		chunks := s.store(4, s.hosts[0], s.hosts[1])
		s.hosts[1].SwitchOff()
		s.check(s.hosts[0])
		time.Sleep(grace - time.Minute)
		s.checkThoroughly(s.hosts[0])
		s.wantHeld("within the grace period", chunks, 4, 4, 0)
		time.Sleep(2 * time.Minute)
		s.check(s.hosts[0])
		s.wantHeld("after it", chunks, 4, 4, 4)
	})
}

func TestAHolderThatHasLeftGetsNoGracePeriod(t *testing.T) {
	withHosts(t, 2, 3, func(_ *testing.T, s *pipedSwarm) {
		chunks := s.store(4, s.hosts[0], s.hosts[1])
		s.hosts[1].Leave()
		s.check(s.hosts[0])
		s.wantHeld("after one check", chunks, 4, 4, 4)
	})
}

func TestRepairTakesTheChunksWithFewestCopiesFirst(t *testing.T) {
	withHosts(t, 3, 3, func(_ *testing.T, s *pipedSwarm) {
		single := s.store(8, s.hosts[0])
		s.hosts[2].Public.SetLimits(space.Limits{Bytes: must.Get(s.hosts[0].Public.Usage()).Bytes})
		double := s.store(8, s.hosts[0], s.hosts[1])
		s.hosts[1].fill()
		s.checkThoroughly(s.hosts[0])
		s.wantHeld("of those with one copy", single, 8, 0, 8)
		s.wantHeld("of those with two", double, 8, 8, 0)
	})
}

func TestTheFirstHolderRepairsAndTheOthersStepInLater(t *testing.T) {
	withHosts(t, 3, 3, func(_ *testing.T, s *pipedSwarm) {
		busy, idle := s.hosts[0], s.hosts[1]
		chunks := s.store(16, busy, idle)
		var own []crypto.Chunk
		for _, c := range chunks {
			if placement.Order(busy.Roster(), c.ID(), []crypto.DeviceID{busy.Self(), idle.Self()})[0] == busy.Self() {
				own = append(own, c)
			}
		}
		for range allRepairEvery - 1 {
			s.check(busy)
		}
		s.wantHeld("of its own share", own, len(own), len(own), len(own))
		s.wantHeld("of all", chunks, 16, 16, len(own))
		s.check(busy)
		s.wantHeld("when the other has done nothing", chunks, 16, 16, 16)
	})
}

func TestRepairPutsNoCopyOnTheOnlyClaimant(t *testing.T) {
	withHosts(t, 3, 3, func(_ *testing.T, s *pipedSwarm) {
		chunks := swarmtest.Chunks(4)
		s.hosts[0].Store(s.hosts[1].Self(), chunks)
		s.checkThoroughly(s.hosts[0])
		s.wantHeld("after a check", chunks, 4, 0, 4)
	})
}

func TestADamagedChunkIsFetchedFromAnotherHolder(t *testing.T) {
	withHosts(t, 2, 2, func(t *testing.T, s *pipedSwarm) {
		chunks := s.store(3, s.hosts...)
		must.Do(os.WriteFile(s.hosts[0].Path(chunks[0].ID()), make([]byte, chunks[0].Size()), 0o600))
		if report := s.checkThoroughly(s.hosts[0]); report.Mended != 1 {
			t.Errorf("got %+v", report)
		}
		s.wantHeld("after a check", chunks, 3, 3)
	})
}
