package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
)

func TestTakenOverSnapshotsMoveToAnotherSwarm(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, files := s.addOwner("laptop"), makeFiles(t, 70, 4, 70<<10)
	dropped := m.backup(makeFiles(t, 71, 2, 70<<10)).Snapshot
	m.backup(files)
	destroy(m)
	successor := s.recovered(m, s.hosts[0])
	successor.fails(1, "would stay behind", "leave")
	successor.run("member", "remove", "laptop", "--phrase-file", m.phraseFile())
	successor.run("forget", dropped)
	successor.run("leave")

	other := startSwarm(t, 1, 1, noUndo...)
	successor.run("join", other.invitation)
	third := other.recovered(m, other.hosts[0])
	if snapshots := ask[[]api.Snapshot](third, 0, "snapshots"); len(snapshots) != 1 {
		t.Fatalf("%+v", snapshots)
	}
	third.wantRestores("latest", files)
	successor.forgetAll()
	eventually(t, "the new swarm has applied the release", func() bool { return len(copiesOn(other.hosts...)) == 0 })
}

func (m *machine) record(t *testing.T) string {
	records, err := filepath.Glob(filepath.Join(m.home, "catalogs", "*", "00000001-*"))
	if err != nil || len(records) != 1 {
		t.Fatal(records, err)
	}
	return records[0]
}

func TestDamagedCatalogRecords(t *testing.T) {
	s := newSwarm(t, 1, 1)
	host, m, files := s.hosts[0], s.addOwner("laptop"), makeFiles(t, 72, 2, 70<<10)
	m.backup(files)
	flipBit(t, host.record(t))
	if result := ask[api.CheckResult](m, 0, "check"); result.BadCopies != 1 {
		t.Errorf("%+v", result)
	}
	flipBit(t, m.record(t))
	m.run("check")

	// The host also finds it by itself, and the owner's next visit mends it.
	flipBit(t, host.record(t))
	host.run("config", "set", "check_interval", "1s")
	awaitChecks(2, host)
	m.run("status")
	s.recovered(m, host).wantRestores("latest", files)

	stop(host)
	flipBit(t, m.record(t))
	m.fails(1, "a snapshot may be missing", "check")
}

func TestRetentionKeepsTheLastSnapshotThatHasCopies(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	s.hosts[0].run("config", "set", "public", "500KB")
	m, files := s.addOwner("laptop"), makeFiles(t, 73, 4, 70<<10)
	m.run("folder", "add", files, "--keep-last", "1")
	safe, want := m.backup().Snapshot, len(describeTree(t, files))
	must.Pass(t, os.RemoveAll(files))
	write(t, filepath.Join(files, "too large"), noise(1, 600<<10))
	for range 2 {
		m.fails(4, "Full", "backup")
	}
	awaitChecks(2, s.hosts...)
	target := t.TempDir()
	if s.recovered(m, s.hosts[0]).run("restore", safe, "--target", target); len(describeTree(t, filepath.Join(target, "photos"))) != want {
		t.Error("it did not come back whole")
	}
	s.hosts[0].run("config", "set", "public", "5MB")
	if m.backup(); len(ask[[]api.Snapshot](m, 0, "snapshots")) != 1 {
		t.Error("it is still kept although a newer one is safe")
	}
}

func TestOnlyCopyIsOnAHostThatIsOff(t *testing.T) {
	s := newSwarm(t, 2, 1)
	m, host := s.hosts[0], s.hosts[1]
	m.run("config", "set", "private", "100KB")
	if b := m.backup(makeFiles(t, 74, 6, 70<<10)); !strings.Contains(string(b.Advice), "on just one host") || m.status().Copies.Survives != 0 {
		t.Errorf("%+v", b)
	}
	stop(m, host)
	m.fails(1, "has the only copy", "member", "remove", "host-2")
	m.fails(1, "could not be fetched back", "leave")
	if public := m.run("config", "get", "public"); public != "100 GB\n" {
		t.Errorf("a refused leave set public to %s", public)
	}

	// What is not known is not reported as lost, nor a damaged home as new.
	must.Pass(t, os.Remove(filepath.Join(m.home, "private.db")))
	m.fails(1, "may have the only copy", "member", "remove", "host-2")
	m.fails(4, "only on hosts that are away", "check")
	m.fails(1, "may have the only copy", "member", "remove", "host-2")
	must.Pass(t, os.Remove(filepath.Join(m.home, "swarm")))
	m.fails(1, "kith recover --peer", "backup", t.TempDir(), "--quiet")
}

func TestHostsWithDifferentUndoWindows(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `check_interval = "1s"`, `undo_window = "4s"`)
	m := s.addOwner("laptop")
	m.backup(makeFiles(t, 75, 12, 70<<10))
	s.hosts[0].run("config", "set", "undo_window", "1s")
	s.hosts[1].run("config", "set", "undo_window", "7s")
	m.forgetAll()
	eventually(t, "the space is free", func() bool { return len(copiesOn(s.hosts...)) == 0 })
}

func TestLoneHostThatLostItsIndex(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	host, m, files := s.hosts[0], s.addOwner("laptop", "--private", "100KB"), makeFiles(t, 76, 4, 70<<10)
	m.backup(files)
	stop(host)
	must.Pass(t, os.Remove(filepath.Join(host.home, "public.db")))
	serve(host)
	m.backup(files)
	awaitChecks(2, host)
	m.wantRestores("latest", files)
	m.forgetAll()
	eventually(t, "the space is free", func() bool { return len(copiesOn(host)) == 0 })
}

func TestNewKeyInTheSameHome(t *testing.T) {
	s := newSwarm(t, 2, 3)
	m, files := s.addOwner("laptop"), makeFiles(t, 77, 3, 70<<10)
	m.backup(files)
	s.hosts[1].run("recover", "--phrase-file", s.hosts[1].phraseFile(), "--peer", s.hosts[0].status().Addresses[0])
	if b := m.backup(files); b.Copies != 2 || b.SentBytes != 0 {
		t.Errorf("two disks have the chunks, and %+v", b)
	}

	// A lone device whose key is damaged needs only its phrase.
	alone := newMachine(t, "alone")
	alone.Phrase = ask[api.BackupResult](alone, 0, "backup", files).Phrase
	flipBit(t, filepath.Join(alone.home, "device.key"))
	alone.fails(1, "kith recover", "snapshots")
	alone.run("recover", "--phrase-file", alone.phraseFile())
	alone.run("config", "set", "undo_window", "0s")
	first := ask[[]api.Snapshot](alone, 0, "snapshots")[0].ID
	alone.backup(makeFiles(t, 78, 1, 100))
	alone.wantRestores(first, files)
}
