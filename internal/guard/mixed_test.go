//go:build guard

package guard

import (
	"maps"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestMixedSwarm takes swarms that mix a release with the current code through the life of a backup.
func TestMixedSwarm(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *version) {
		for _, mix := range []struct {
			name              string
			owner, otherOwner *version
			hosts             []*version
		}{
			{"old owner, new hosts", old, current, []*version{current, current, current, current}},
			{"old owner, mixed hosts", old, current, []*version{current, old, old, current}},
			{"new owner, old hosts", current, old, []*version{old, old, old, old}},
			{"new owner, mixed hosts", current, old, []*version{old, current, current, old}},
		} {
			t.Run(mix.name, func(t *testing.T) {
				t.Parallel()
				s := newSwarm(t, mix.hosts...)
				owner := s.addOwner(mix.owner, "laptop")
				otherOwner := s.addOwner(mix.otherOwner, "desktop")
				photos := makeFiles(t, "photos")

				chunks := s.backUpApart(owner, otherOwner, photos)
				s.electDownToK(chunks)
				s.forgetAndFreeSpace(owner, chunks)

				// With the owners gone, the hosts must heal by themselves.
				processes.Destroy(owner, otherOwner)
				s.loseHostAndHeal(chunks)
				s.loseHostAndHeal(chunks)

				s.recoverOwner(owner, mix.owner).WantRestores("latest", photos)
				s.recoverOwner(owner, mix.otherOwner).WantRestores("latest", photos)
			})
		}
	})
}

// backUpApart has two owners back up the same files, each while the other's k hosts are off.
// That leaves surplus copies, if both versions make the same chunks. It returns all the chunks.
func (s *swarm) backUpApart(first, second *machine, files string) []string {
	s.backUpWithout(s.hosts[copies:], first, files)
	s.backUpWithout(s.hosts[:copies], second, files)
	chunks := slices.Collect(maps.Keys(s.copiesOnDisk()))
	if shared := s.countChunks(chunks, 2*copies, 2*copies); shared < largeFiles {
		s.t.Fatalf("equal files must give equal chunks, but %s and %s share only %d", first, second, shared)
	}
	return chunks
}

func (s *swarm) backUpWithout(absent []*machine, owner *machine, files string) {
	processes.Stop(absent...)
	if result := owner.Backup(files); result.Copies != copies {
		s.t.Fatalf("the backup of %s: %+v", owner, result)
	}
	if chunks := owner.chunks("private"); len(chunks) < largeFiles || !s.haveTheirCopies(chunks) {
		s.t.Fatalf("%s made %d chunks, and the hosts have %v", owner, len(chunks), s.copiesOnDisk())
	}
	processes.Serve(absent...)
	s.awaitHosts()
}

// electDownToK holds an election, which must leave exactly k copies of each chunk.
func (s *swarm) electDownToK(chunks []string) {
	surplus := copies * s.countChunks(chunks, 2*copies, 2*copies)
	election := ask[api.Election](s.hosts[0], "elect")
	if election.PrunedCopies != int64(surplus) || s.countChunks(chunks, copies, copies) != len(chunks) {
		s.t.Fatalf("%d copies were surplus, and the election says %+v\nand left %v", surplus, election, s.copiesOnDisk())
	}
}

// forgetAndFreeSpace makes another snapshot and forgets it. The hosts must delete its chunks, and no others.
func (s *swarm) forgetAndFreeSpace(owner *machine, kept []string) {
	snapshot := owner.Backup(makeFiles(s.t, "drafts")).Snapshot
	added := slices.DeleteFunc(owner.chunks("private"), func(chunk string) bool { return slices.Contains(kept, chunk) })
	if len(added) < largeFiles || !s.haveTheirCopies(added) {
		s.t.Fatalf("%s added %d chunks, and the hosts have %v", owner, len(added), s.copiesOnDisk())
	}
	owner.Run("forget", snapshot)
	s.configureHosts("undo_window", "0s")
	s.configureHosts("check_interval", "1s")
	rig.Eventually(s.t, "the hosts have deleted the forgotten chunks, and only those", func() bool {
		return s.countChunks(added, 0, 0) == len(added) && s.haveTheirCopies(kept)
	})
}

// loseHostAndHeal destroys the first host. The others must replace its copies.
func (s *swarm) loseHostAndHeal(chunks []string) {
	lost := s.hosts[0]
	if len(lost.chunks("public")) == 0 {
		s.t.Fatalf("%s holds nothing, so its loss would test nothing", lost)
	}
	processes.Destroy(lost)
	s.hosts = s.hosts[1:]
	s.configureHosts("check_interval", "1s")
	s.configureHosts("away_grace", "2s")
	rig.Eventually(s.t, "the copies on "+lost.String()+" are replaced", func() bool { return s.haveTheirCopies(chunks) })
}
