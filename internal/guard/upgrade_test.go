//go:build guard

package guard

import (
	"path/filepath"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestUpgrade has the current code take over the homes that a release made, one machine at a time.
func TestUpgrade(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		s := newSwarm(t, release, release)
		owner := s.addOwner(release, "laptop")
		photos := makeFiles(t, "photos")
		owner.Run("folder", "add", photos)
		snapshot := owner.Backup().Snapshot
		device := owner.Status().Device

		owner.install(current)
		if status := owner.Status(); !status.Safe || status.Device != device || status.Snapshots != 1 {
			t.Fatalf("after the owner's upgrade: %+v", status)
		}
		for _, host := range s.hosts {
			processes.Stop(host)
			host.install(current)
			processes.Serve(host)
			s.awaitHosts()
			result := ask[api.CheckResult](owner, "check", "--read-data")
			if result.Read.Chunks < largeFiles || result.BadCopies != 0 || result.Copies != copies || result.SentBytes != 0 {
				t.Fatalf("after the upgrade of %s: %+v", host.Name, result)
			}
		}
		owner.WantRestores(snapshot, photos)
		if again := owner.Backup(); again.AddedBytes != 0 || again.Copies != copies {
			t.Errorf("a backup of the same files: %+v", again)
		}

		s.addOwner(current, "desktop") // The release made the invitation.
		processes.Destroy(owner)
		s.recoverOwner(owner, current).WantRestores(snapshot, photos)
	})
}

// TestDaemonOfAnotherVersion is a machine on which kith was replaced while its daemon ran.
func TestDaemonOfAnotherVersion(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		t.Run("new command", func(t *testing.T) { useDaemon(t, release, current) })
		t.Run("old command", func(t *testing.T) { useDaemon(t, current, release) })
	})
}

func useDaemon(t *testing.T, daemon, command *version) {
	t.Parallel()
	s := newSwarm(t, daemon, daemon)
	m := s.addOwner(daemon, "laptop")
	processes.Serve(m)
	m.install(command)

	photos := makeFiles(t, "photos")
	m.Run("folder", "add", photos, "--schedule", "manual")
	first := m.Backup().Snapshot
	rig.Write(t, filepath.Join(photos, "notes.txt"), []byte("changed"))
	second := m.Backup().Snapshot
	if status := m.Status(); !status.Serving || !status.Safe || status.Snapshots != 2 {
		t.Errorf("status: %+v", status)
	}
	m.WantRestores(second, photos)
	if notes := m.Run("dump", first, "photos/notes.txt"); notes != "about photos" {
		t.Errorf("dump: %q", notes)
	}
	m.Run("config", "set", "private", "5 GB")
	if value := m.Run("config", "get", "private"); value != "5 GB\n" {
		t.Errorf("config get: %q", value)
	}

	// Text is made from the daemon's answer, which may lack fields that the command knows.
	for _, args := range [][]string{
		{"status"}, {"snapshots"}, {"activity"}, {"doctor"}, {"member", "list"}, {"folder", "list"},
		{"ls", second}, {"find", "notes"}, {"diff", first, second},
		{"check"}, {"repair"}, {"backup"}, {"pause"}, {"resume"}, {"forget", first},
	} {
		if m.Run(args...) == "" {
			t.Errorf("%s printed nothing for %v", m, args)
		}
	}
	if forgotten := ask[[]api.Snapshot](m, "snapshots", "--forgotten"); len(forgotten) != 1 || forgotten[0].ID != first {
		t.Errorf("forgotten: %+v", forgotten)
	}
	processes.Stop(m)
}
