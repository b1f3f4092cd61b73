//go:build guard

package guard

import (
	"path/filepath"
	"testing"

	"kith/app/api"
)

// TestUpgrade has the current code take over the homes that a release made, one machine at a time.
func TestUpgrade(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		s := newSwarm(t, release, release)
		owner := s.addOwner(release, "laptop")
		photos := makeFiles(t, "photos")
		owner.run("folder", "add", photos)
		snapshot := owner.backup().Snapshot
		device := owner.status().Device

		owner.installed = current
		if status := owner.status(); !status.Safe || status.Device != device || status.Snapshots != 1 {
			t.Fatalf("after the owner's upgrade: %+v", status)
		}
		for _, host := range s.hosts {
			stop(host)
			host.installed = current
			serve(host)
			s.awaitHosts()
			result := ask[api.CheckResult](owner, "check", "--read-data")
			if result.Read.Chunks < largeFiles || result.BadCopies != 0 || result.Copies != copies || result.SentBytes != 0 {
				t.Fatalf("after the upgrade of %s: %+v", host.name, result)
			}
		}
		owner.wantRestores(snapshot, photos)
		if again := owner.backup(); again.AddedBytes != 0 || again.Copies != copies {
			t.Errorf("a backup of the same files: %+v", again)
		}

		s.addOwner(current, "desktop") // The release made the invitation.
		destroy(owner)
		s.recoverOwner(owner, current).wantRestores(snapshot, photos)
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
	serve(m)
	m.installed = command

	photos := makeFiles(t, "photos")
	m.run("folder", "add", photos, "--schedule", "manual")
	first := m.backup().Snapshot
	write(t, filepath.Join(photos, "notes.txt"), []byte("changed"))
	second := m.backup().Snapshot
	if status := m.status(); !status.Serving || !status.Safe || status.Snapshots != 2 {
		t.Errorf("status: %+v", status)
	}
	m.wantRestores(second, photos)
	if notes := m.run("dump", first, "photos/notes.txt"); notes != "about photos" {
		t.Errorf("dump: %q", notes)
	}
	m.run("config", "set", "private", "5 GB")
	if value := m.run("config", "get", "private"); value != "5 GB\n" {
		t.Errorf("config get: %q", value)
	}

	// Text is made from the daemon's answer, which may lack fields that the command knows.
	for _, args := range [][]string{
		{"status"}, {"snapshots"}, {"activity"}, {"doctor"}, {"member", "list"}, {"folder", "list"},
		{"ls", second}, {"find", "notes"}, {"diff", first, second},
		{"check"}, {"repair"}, {"backup"}, {"pause"}, {"resume"}, {"forget", first},
	} {
		if m.run(args...) == "" {
			t.Errorf("%s printed nothing for %v", m, args)
		}
	}
	if forgotten := ask[[]api.Snapshot](m, "snapshots", "--forgotten"); len(forgotten) != 1 || forgotten[0].ID != first {
		t.Errorf("forgotten: %+v", forgotten)
	}
	stop(m)
}
