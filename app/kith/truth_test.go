package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

func TestTakenOverSnapshotsMoveToAnotherSwarm(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, files := s.addOwner("laptop"), makeFiles(t, 70, 4, 70<<10)
	dropped := m.Backup(makeFiles(t, 71, 2, 70<<10)).Snapshot
	m.Backup(files)
	processes.Destroy(m)
	successor := s.recovered(m, s.hosts[0])
	successor.Fails(1, "would stay behind", "leave")
	successor.Run("member", "remove", "laptop", "--phrase-file", m.PhraseFile())
	successor.Run("forget", dropped)
	successor.Run("leave")

	other := startSwarm(t, 1, 1, noUndo...)
	successor.Run("join", other.invitation)
	third := other.recovered(m, other.hosts[0])
	if snapshots := processes.Ask[[]api.Snapshot](third, 0, "snapshots"); len(snapshots) != 1 {
		t.Fatalf("%+v", snapshots)
	}
	third.WantRestores("latest", files)
	successor.forgetAll()
	rig.Eventually(t, "the new swarm has applied the release", func() bool { return len(processes.Copies(other.hosts...)) == 0 })
}

func (m *machine) record(t *testing.T) string {
	records, err := filepath.Glob(filepath.Join(m.home, "catalogs", "*", "00000001-*"))
	if err != nil || len(records) != 1 {
		t.Fatal(records, err)
	}
	return records[0]
}

func TestDamagedCatalogRecords(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	host, m, files := s.hosts[0], s.addOwner("laptop"), makeFiles(t, 72, 2, 70<<10)
	m.Backup(files)
	flipBit(t, host.record(t))
	if result := processes.Ask[api.CheckResult](m, 0, "check"); result.BadCopies != 1 {
		t.Errorf("%+v", result)
	}
	flipBit(t, m.record(t))
	m.Run("check")

	// The host also finds it by itself, and the owner's next visit mends it.
	flipBit(t, host.record(t))
	host.Run("config", "set", "check_interval", "1s")
	awaitChecks(2, host)
	m.Run("status")
	s.recovered(m, host).WantRestores("latest", files)

	processes.Stop(host)
	flipBit(t, m.record(t))
	m.Fails(1, "a snapshot may be missing", "check")
}

func TestRetentionKeepsTheLastSnapshotThatHasCopies(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	s.hosts[0].Run("config", "set", "public", "500KB")
	m, files := s.addOwner("laptop"), makeFiles(t, 73, 4, 70<<10)
	m.Run("folder", "add", files, "--keep-last", "1")
	safe, want := m.Backup().Snapshot, len(rig.DescribeTree(t, files))
	must.Pass(t, os.RemoveAll(files))
	rig.Write(t, filepath.Join(files, "too large"), rig.Noise(1, 600<<10))
	for range 2 {
		m.Fails(4, "Full", "backup")
	}
	awaitChecks(2, s.hosts...)
	target := t.TempDir()
	if s.recovered(m, s.hosts[0]).Run("restore", safe, "--target", target); len(rig.DescribeTree(t, filepath.Join(target, "photos"))) != want {
		t.Error("it did not come back whole")
	}
	s.hosts[0].Run("config", "set", "public", "5MB")
	if m.Backup(); len(processes.Ask[[]api.Snapshot](m, 0, "snapshots")) != 1 {
		t.Error("it is still kept although a newer one is safe")
	}
}

func TestOnlyCopyIsOnAHostThatIsOff(t *testing.T) {
	s := newSwarm(t, 2, 1)
	m, host := s.hosts[0], s.hosts[1]
	m.Run("config", "set", "private", "100KB")
	if b := m.Backup(makeFiles(t, 74, 6, 70<<10)); !strings.Contains(string(b.Advice), "on just one host") || m.Status().Copies.Survives != 0 {
		t.Errorf("%+v", b)
	}
	processes.Stop(m, host)
	m.Fails(1, "has the only copy", "member", "remove", "host-2")
	m.Fails(1, "could not be fetched back", "leave")
	if public := m.Run("config", "get", "public"); public != "100 GB\n" {
		t.Errorf("a refused leave set public to %s", public)
	}

	// What is not known is not reported as lost, nor a damaged home as new.
	must.Pass(t, os.Remove(filepath.Join(m.home, "private.db")))
	m.Fails(1, "may have the only copy", "member", "remove", "host-2")
	m.Fails(4, "only on hosts that are away", "check")
	m.Fails(1, "may have the only copy", "member", "remove", "host-2")
	must.Pass(t, os.Remove(filepath.Join(m.home, "swarm")))
	m.Fails(1, "kith recover --peer", "backup", t.TempDir(), "--quiet")
}

func TestHostsWithDifferentUndoWindows(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `check_interval = "1s"`, `undo_window = "4s"`)
	m := s.addOwner("laptop")
	m.Backup(makeFiles(t, 75, 12, 70<<10))
	s.hosts[0].Run("config", "set", "undo_window", "1s")
	s.hosts[1].Run("config", "set", "undo_window", "7s")
	m.forgetAll()
	rig.Eventually(t, "the space is free", func() bool { return len(processes.Copies(s.hosts...)) == 0 })
}

func TestLoneHostThatLostItsIndex(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	host, m, files := s.hosts[0], s.addOwner("laptop", "--private", "100KB"), makeFiles(t, 76, 4, 70<<10)
	m.Backup(files)
	processes.Stop(host)
	must.Pass(t, os.Remove(filepath.Join(host.home, "public.db")))
	processes.Serve(host)
	m.Backup(files)
	awaitChecks(2, host)
	m.WantRestores("latest", files)
	m.forgetAll()
	rig.Eventually(t, "the space is free", func() bool { return len(processes.Copies(host)) == 0 })
}

func TestNewKeyInTheSameHome(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 3)
	m, files := s.addOwner("laptop"), makeFiles(t, 77, 3, 70<<10)
	m.Backup(files)
	s.hosts[1].Run("recover", "--phrase-file", s.hosts[1].PhraseFile(), "--peer", s.hosts[0].Status().Addresses[0])
	if b := m.Backup(files); b.Copies != 2 || b.SentBytes != 0 {
		t.Errorf("two disks have the chunks, and %+v", b)
	}

	// A lone device whose key is damaged needs only its phrase.
	alone := newMachine(t, "alone")
	alone.Phrase = processes.Ask[api.BackupResult](alone, 0, "backup", files).Phrase
	flipBit(t, filepath.Join(alone.home, "device.key"))
	alone.Fails(1, "kith recover", "snapshots")
	alone.Run("recover", "--phrase-file", alone.PhraseFile())
	alone.Run("config", "set", "undo_window", "0s")
	first := processes.Ask[[]api.Snapshot](alone, 0, "snapshots")[0].ID
	alone.Backup(makeFiles(t, 78, 1, 100))
	alone.WantRestores(first, files)
}
