package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

var noUndo = []string{`check_interval = "1s"`, `undo_window = "0s"`}

func (m *machine) forgetAll() api.ForgetResult {
	m.t.Helper()
	args := []string{"forget"}
	for _, s := range processes.Ask[[]api.Snapshot](m, 0, "snapshots") {
		args = append(args, s.ID)
	}
	return processes.Ask[api.ForgetResult](m, 0, args...)
}

func TestSharedChunkGoesWithItsLastClaim(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 6, 3, `undo_window = "0s"`)
	files := makeFiles(t, 40, 12, 70<<10)
	first, second := s.backUpApart(files)
	first.Run("elect")
	wantCopies(t, 3, s.hosts...)
	for _, host := range s.hosts {
		host.Run("config", "set", "check_interval", "1s")
	}

	listings := len(processes.Copies(s.hosts...)) - len(second.Chunks("private"))
	first.forgetAll()
	rig.Eventually(t, "the first owner's listings are gone", func() bool { return len(processes.Copies(s.hosts...)) == len(second.Chunks("private")) })
	if awaitChecks(2, s.hosts...); listings == 0 || len(first.Chunks("private")) != 0 || !atLeast(3, len(second.Chunks("private")), s.hosts...) {
		t.Fatalf("after one owner forgot: %v", processes.Copies(s.hosts...))
	}
	s.recovered(second, s.hosts[0]).WantRestores("latest", files)

	second.forgetAll()
	rig.Eventually(t, "the space is free", func() bool { return len(processes.Copies(s.hosts...)) == 0 })
}

func TestUndeleteAfterRansomware(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `check_interval = "1s"`, `away_grace = "2s"`)
	m := s.addOwner("laptop")
	sources := []string{makeFiles(t, 41, 8, 70<<10), makeFiles(t, 42, 8, 70<<10)}
	snapshots := []string{m.Backup(sources[0]).Snapshot, m.Backup(sources[1]).Snapshot}
	chunks, device := len(m.Chunks("private")), m.Status().Device
	m.Run("config", "set", "undo_window", "0s") // That shortens nobody else's.
	if forgot := m.forgetAll(); forgot.Released.Chunks != int64(chunks) || len(m.Chunks("private")) != 0 {
		t.Fatalf("%+v", forgot)
	}
	processes.Destroy(m, s.hosts[2])
	hosts := s.hosts[:2]
	rig.Eventually(t, "released chunks are repaired too", func() bool { return allHave(2, chunks, hosts...) })

	replacement := s.recovered(m, hosts[0])
	replacement.Fails(1, "was forgotten", "restore", snapshots[0], "--target", t.TempDir())
	replacement.Run("member", "remove", device, "--phrase-file", m.PhraseFile())
	if result := processes.Ask[api.UndeleteResult](replacement, 0, "undelete"); len(result.Undeleted) != 2 || result.Copies != 2 {
		t.Fatalf("%+v", result)
	}
	for _, host := range hosts { // The window closes on whatever is still released.
		host.Run("config", "set", "undo_window", "0s")
	}
	awaitChecks(2, hosts...)
	third := s.recovered(m, hosts[1])
	for i, source := range sources {
		third.WantRestores(snapshots[i], source)
	}
}

func TestRecoveredDeviceTakesOver(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2, noUndo...)
	m := s.addOwner("laptop")
	old, kept := makeFiles(t, 43, 5, 70<<10), makeFiles(t, 44, 5, 70<<10)
	oldID := m.Backup(old).Snapshot
	onlyOld := len(m.Chunks("private"))
	m.Backup(kept)
	all := len(m.Chunks("private"))

	replacement := s.recovered(m, s.hosts[0])
	replacement.Fails(1, "first retire it", "forget", oldID)
	if result := processes.Ask[api.MemberResult](replacement, 0, "member", "remove", "laptop", "--phrase-file", m.PhraseFile()); result.Snapshots != 2 {
		t.Fatalf("%+v", result)
	}
	replacement.Run("accept") // Nothing backs those folders up any more, and that is meant.
	if status := replacement.Status(); !status.Safe || status.Needed.Chunks != int64(all) {
		t.Errorf("%+v", status)
	}
	m.Fails(4, "retired", "backup", old) // The thief gets nothing,
	m.Run("forget", "latest", oldID)
	if awaitChecks(2, s.hosts...); !allHave(2, all, s.hosts...) { // and can release nothing.
		t.Fatalf("%v", processes.Copies(s.hosts...))
	}

	replacement.Run("forget", oldID)
	rig.Eventually(t, "the old device's chunks are freed", func() bool { return allHave(2, all-onlyOld, s.hosts...) })
	replacement.WantRestores("latest", kept)
}

func TestHostThatSleptThroughARelease(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 3, append(noUndo, `away_grace = "2s"`)...)
	m := s.addOwner("laptop")
	m.Backup(makeFiles(t, 45, 5, 70<<10))
	processes.Stop(s.hosts[2])
	m.forgetAll()
	processes.Destroy(m)
	rig.Eventually(t, "those awake have freed the space", func() bool { return len(processes.Copies(s.hosts[:2]...)) == 0 })
	processes.Serve(s.hosts[2])
	rig.Eventually(t, "the sleeper has too", func() bool { return len(processes.Copies(s.hosts...)) == 0 })
	if awaitChecks(2, s.hosts...); len(processes.Copies(s.hosts...)) != 0 {
		t.Error("the chunks came back")
	}
}

func TestUnknownIsNotEmpty(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	m := s.addOwner("laptop")
	files := makeFiles(t, 46, 5, 70<<10)
	first := m.Backup(files).Snapshot
	before := m.Chunks("private")
	rig.Write(t, filepath.Join(files, "new"), []byte("more"))
	m.Backup(files)

	processes.Stop(s.hosts[0])
	m.Fails(0, "too many hosts are away", "forget", first)
	// The second snapshot's listing is lost, and with it the knowledge of what it shares with the first.
	for name := range m.Chunks("private") {
		if _, old := before[name]; !old {
			must.Pass(t, os.Remove(filepath.Join(m.home, "private", name)))
			must.Pass(t, os.Remove(filepath.Join(s.hosts[0].home, "public", name)))
		}
	}
	processes.Serve(s.hosts[0])
	m.Fails(0, "not freed yet", "forget", "--keep-last", "1")
	if awaitChecks(2, s.hosts[0]); !allHave(1, len(before), s.hosts...) || len(m.Chunks("private")) != len(before) {
		t.Errorf("chunks were released: %d of %d remain", len(processes.Copies(s.hosts...)), len(before))
	}
}

func TestForgetDuringABackupThatReusesItsChunks(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, content := s.addOwner("laptop"), rig.Noise(47, 60<<20)
	processes.Serve(m)
	dump := func(data []byte) (finish func() *processes.Process) {
		cmd := m.Command("backup", "--stdin", "--json")
		input, err := cmd.StdinPipe()
		must.Pass(t, err)
		p := m.Launch(cmd)
		_, err = input.Write(data) // It returns once most has been read.
		must.Pass(t, err)
		return func() *processes.Process {
			must.Pass(t, input.Close())
			return p
		}
	}
	old := processes.ResultOf[api.BackupResult](t, dump(content)().Expect(t, 0))
	finish := dump(content)
	if forgot := processes.Ask[api.ForgetResult](m, 0, "forget", old.Snapshot); forgot.Released.Bytes > old.AddedBytes/2 {
		t.Errorf("released %d of %d bytes under a running backup", forgot.Released.Bytes, old.AddedBytes)
	}
	awaitChecks(2, s.hosts...)
	processes.ResultOf[api.BackupResult](t, finish().Expect(t, 0))
	awaitChecks(2, s.hosts...)
	processes.Destroy(m)
	if got := s.recovered(m, s.hosts[0]).Run("dump", "latest", "stdin"); got != string(content) {
		t.Errorf("%d of %d bytes came back", len(got), len(content))
	}
}

func TestAbandonedBackupIsCleared(t *testing.T) {
	long.Only(t)
	t.Run("by its device", func(t *testing.T) { abandon(t, false) })
	t.Run("by its successor", func(t *testing.T) { abandon(t, true) })
}

func abandon(t *testing.T, retire bool) {
	s := newSwarm(t, 1, 1, noUndo...)
	m := s.addOwner("laptop")
	cmd := m.Command("backup", "--stdin")
	input, err := cmd.StdinPipe()
	must.Pass(t, err)
	p := m.Launch(cmd)
	_, err = input.Write(rig.Noise(48, 60<<20))
	must.Pass(t, err)
	rig.Eventually(t, "the host has pending claims", func() bool { return len(s.hosts[0].Chunks("public")) > 0 })
	p.Kill()
	if awaitChecks(2, s.hosts...); len(processes.Copies(s.hosts...)) == 0 {
		t.Fatal("claims lapsed because their device was silent")
	}
	if retire {
		m = s.recovered(m, s.hosts[0])
		m.Run("member", "remove", "laptop", "--phrase-file", m.PhraseFile())
	}
	b := m.Backup(makeFiles(t, 49, 2, 70<<10))
	rig.Eventually(t, "only the finished backup is left", func() bool {
		return total(s.hosts[0].Chunks("public")) == b.AddedBytes && total(m.Chunks("private")) == b.AddedBytes
	})
}

func TestClonedDevice(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, shared := s.addOwner("laptop"), makeFiles(t, 50, 3, 70<<10)
	first := m.Backup(shared).Snapshot
	clone := newMachine(t, "clone")
	clone.Phrase = m.Phrase
	must.Pass(t, exec.Command("cp", "-a", m.home+"/.", clone.home).Run())
	processes.Stop(s.hosts[0])
	ours, theirs := makeFiles(t, 51, 3, 70<<10), makeFiles(t, 52, 3, 70<<10)
	ids := []string{processes.Ask[api.BackupResult](m, 4, "backup", ours).Snapshot, processes.Ask[api.BackupResult](clone, 4, "backup", theirs).Snapshot}
	processes.Serve(s.hosts[0])
	m.Backup(shared)
	clone.Backup(shared)

	status := clone.Status()
	if !slices.ContainsFunc(status.Warnings, func(w api.Text) bool { return strings.Contains(string(w), "cloned") }) {
		t.Errorf("%+v", status.Warnings)
	}
	chunks := len(processes.Copies(s.hosts...))
	clone.Fails(0, "cloned or rolled back", "forget", first)
	if awaitChecks(2, s.hosts...); len(processes.Copies(s.hosts...)) != chunks {
		t.Error("a clone released chunks")
	}

	clone.Run("recover", "--phrase-file", clone.PhraseFile(), "--peer", s.hosts[0].Status().Addresses[0])
	if clone.Backup(shared); clone.Status().Device == status.Device {
		t.Error("the clone kept its key")
	}
	awaitChecks(2, s.hosts...)
	third := s.recovered(m, s.hosts[0])
	third.WantRestores(ids[0], ours)
	third.WantRestores(ids[1], theirs)

	// With the old key retired, space is freed again.
	clone.Run("member", "remove", status.Device, "--phrase-file", m.PhraseFile())
	if forgot := clone.forgetAll(); forgot.Released.Chunks == 0 {
		t.Errorf("%+v", forgot)
	}
	rig.Eventually(t, "the space is free", func() bool { return len(processes.Copies(s.hosts...)) == 0 })
}
