package formattest

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/internal/rig/devices"
)

func eachSample(t *testing.T, test func(*testing.T, *swarm)) {
	for _, sample := range samples(t) {
		t.Run(filepath.Base(sample), func(t *testing.T) { test(t, unpack(t, sample)) })
	}
}

// restoreKept wants the machine to list just the snapshots that were not forgotten,
// and returns them by the folder that each was restored to.
func (s *swarm) restoreKept(m *devices.Device) map[string]snapshot {
	s.t.Helper()
	restored := map[string]snapshot{}
	var want, got []string
	for _, kept := range s.Snapshots {
		if !kept.Forgotten {
			restored[restore(m, kept)], want = kept, append(want, kept.ID)
		}
	}
	for _, listed := range devices.Do(m, api.Snapshots, api.SnapshotsRequest{}) {
		got = append(got, listed.ID)
	}
	if len(want) == 0 || !slices.Equal(got, want) {
		s.t.Fatalf("it lists %v, and should list %v", got, want)
	}
	return restored
}

func TestRestoreFromTheOwnersHomeAlone(t *testing.T) {
	eachSample(t, func(t *testing.T, s *swarm) {
		s.takePorts() // So that no host answers.
		laptop := s.open(owner, false)
		if len(devices.Do(laptop, api.Activity, api.None{})) == 0 {
			t.Error("the journal was not read")
		}
		s.restoreKept(laptop)
	})
}

func TestRecoverFromTheHosts(t *testing.T) {
	eachSample(t, func(t *testing.T, s *swarm) {
		status := devices.Do(s.serveHosts()[0], api.GetStatus, api.None{})
		if len(status.Elections) == 0 {
			t.Error("the history of elections was not read")
		}
		successor := s.open("successor", false)
		devices.Do(successor, api.Recover, api.RecoverRequest{Phrase: api.Text(s.Phrase), Peers: status.Addresses,
			Setup: api.Setup{Name: "successor", Public: "0", Listen: []string{"/ip4/127.0.0.1/tcp/0"}}})
		s.restoreKept(successor)
	})
}

// Only listings may be new, as the restored files have other inodes.
func TestBackUpOnTop(t *testing.T) {
	eachSample(t, func(t *testing.T, s *swarm) {
		before := s.dataChunks()
		s.serveHosts()
		laptop := s.open(owner, false)
		for folder, old := range s.restoreKept(laptop) {
			result := devices.Do(laptop, api.Backup, api.BackupRequest{Paths: []api.Text{api.Text(folder)}, Unshared: old.Unshared})
			if result.Copies != len(hosts) || result.SentBytes > result.AddedBytes*int64(len(hosts)) {
				t.Errorf("%s: %+v", old.Folder, result)
			}
			old.ID = result.Snapshot
			restore(laptop, old)
		}
		if result := devices.Do(laptop, api.Check, api.CheckRequest{ReadData: true}); result.BadCopies > 0 || len(result.Damage) > 0 || result.Short {
			t.Errorf("%+v", result)
		}
		laptop.Stop()
		if after := s.dataChunks(); len(before) == 0 || !maps.Equal(before, after) {
			t.Errorf("the same files took %d chunks, and now take %d", len(before), len(after))
		}
	})
}

// dataChunks reads from the owner's ledger what its snapshots need besides listings.
func (s *swarm) dataChunks() map[crypto.ID]bool {
	home := filepath.Join(s.dir, owner)
	keys := must.Get(crypto.ParseDevice(must.Get(os.ReadFile(filepath.Join(home, "device.key")))))
	private := must.Get(space.OpenPrivate(home, must.Get(catalog.Open(filepath.Join(home, "catalogs"), keys))))
	defer private.Close()
	ids := map[crypto.ID]bool{}
	must.Do(private.Scan(space.Everything(), func(e space.Entry) bool {
		if !e.Listing {
			ids[e.ID] = true
		}
		return true
	}))

	return ids
}

// Undo windows pass only while kith runs, so a sample's never do.
func TestUndelete(t *testing.T) {
	eachSample(t, func(_ *testing.T, s *swarm) {
		s.serveHosts()
		laptop := s.open(owner, false)
		forgotten := s.Snapshots[slices.IndexFunc(s.Snapshots, func(s snapshot) bool { return s.Forgotten })]
		devices.Do(laptop, api.Undelete, api.UndeleteRequest{Snapshots: []string{forgotten.ID}})
		restore(laptop, forgotten)
	})
}
