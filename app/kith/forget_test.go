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
)

var noUndo = []string{`check_interval = "1s"`, `undo_window = "0s"`}

func (m *machine) forgetAll() api.ForgetResult {
	m.t.Helper()
	args := []string{"forget"}
	for _, s := range ask[[]api.Snapshot](m, 0, "snapshots") {
		args = append(args, s.ID)
	}
	return ask[api.ForgetResult](m, 0, args...)
}

func TestSharedChunkGoesWithItsLastClaim(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 6, 3, `undo_window = "0s"`)
	files := makeFiles(t, 40, 12, 70<<10)
	first, second := s.backUpApart(files)
	first.run("elect")
	wantCopies(t, 3, s.hosts...)
	for _, host := range s.hosts {
		host.run("config", "set", "check_interval", "1s")
	}

	listings := len(copiesOn(s.hosts...)) - len(second.chunks("private"))
	first.forgetAll()
	eventually(t, "the first owner's listings are gone", func() bool { return len(copiesOn(s.hosts...)) == len(second.chunks("private")) })
	if awaitChecks(2, s.hosts...); listings == 0 || len(first.chunks("private")) != 0 || !atLeast(3, len(second.chunks("private")), s.hosts...) {
		t.Fatalf("after one owner forgot: %v", copiesOn(s.hosts...))
	}
	s.recovered(second, s.hosts[0]).wantRestores("latest", files)

	second.forgetAll()
	eventually(t, "the space is free", func() bool { return len(copiesOn(s.hosts...)) == 0 })
}

func TestUndeleteAfterRansomware(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `check_interval = "1s"`, `away_grace = "2s"`)
	m := s.addOwner("laptop")
	sources := []string{makeFiles(t, 41, 8, 70<<10), makeFiles(t, 42, 8, 70<<10)}
	snapshots := []string{m.backup(sources[0]).Snapshot, m.backup(sources[1]).Snapshot}
	chunks, device := len(m.chunks("private")), m.status().Device
	m.run("config", "set", "undo_window", "0s") // That shortens nobody else's.
	if forgot := m.forgetAll(); forgot.Released.Chunks != int64(chunks) || len(m.chunks("private")) != 0 {
		t.Fatalf("%+v", forgot)
	}
	destroy(m, s.hosts[2])
	hosts := s.hosts[:2]
	eventually(t, "released chunks are repaired too", func() bool { return allHave(2, chunks, hosts...) })

	replacement := s.recovered(m, hosts[0])
	replacement.fails(1, "was forgotten", "restore", snapshots[0], "--target", t.TempDir())
	replacement.run("member", "remove", device, "--phrase-file", m.phraseFile())
	if result := ask[api.UndeleteResult](replacement, 0, "undelete"); len(result.Undeleted) != 2 || result.Copies != 2 {
		t.Fatalf("%+v", result)
	}
	for _, host := range hosts { // The window closes on whatever is still released.
		host.run("config", "set", "undo_window", "0s")
	}
	awaitChecks(2, hosts...)
	third := s.recovered(m, hosts[1])
	for i, source := range sources {
		third.wantRestores(snapshots[i], source)
	}
}

func TestRecoveredDeviceTakesOver(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2, noUndo...)
	m := s.addOwner("laptop")
	old, kept := makeFiles(t, 43, 5, 70<<10), makeFiles(t, 44, 5, 70<<10)
	oldID := m.backup(old).Snapshot
	onlyOld := len(m.chunks("private"))
	m.backup(kept)
	all := len(m.chunks("private"))

	replacement := s.recovered(m, s.hosts[0])
	replacement.fails(1, "first retire it", "forget", oldID)
	if result := ask[api.MemberResult](replacement, 0, "member", "remove", "laptop", "--phrase-file", m.phraseFile()); result.Snapshots != 2 {
		t.Fatalf("%+v", result)
	}
	replacement.run("accept") // Nothing backs those folders up any more, and that is meant.
	if status := replacement.status(); !status.Safe || status.Needed.Chunks != int64(all) {
		t.Errorf("%+v", status)
	}
	m.fails(4, "retired", "backup", old) // The thief gets nothing,
	m.run("forget", "latest", oldID)
	if awaitChecks(2, s.hosts...); !allHave(2, all, s.hosts...) { // and can release nothing.
		t.Fatalf("%v", copiesOn(s.hosts...))
	}

	replacement.run("forget", oldID)
	eventually(t, "the old device's chunks are freed", func() bool { return allHave(2, all-onlyOld, s.hosts...) })
	replacement.wantRestores("latest", kept)
}

func TestHostThatSleptThroughARelease(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 3, append(noUndo, `away_grace = "2s"`)...)
	m := s.addOwner("laptop")
	m.backup(makeFiles(t, 45, 5, 70<<10))
	stop(s.hosts[2])
	m.forgetAll()
	destroy(m)
	eventually(t, "those awake have freed the space", func() bool { return len(copiesOn(s.hosts[:2]...)) == 0 })
	serve(s.hosts[2])
	eventually(t, "the sleeper has too", func() bool { return len(copiesOn(s.hosts...)) == 0 })
	if awaitChecks(2, s.hosts...); len(copiesOn(s.hosts...)) != 0 {
		t.Error("the chunks came back")
	}
}

func TestUnknownIsNotEmpty(t *testing.T) {
	s := newSwarm(t, 1, 1, noUndo...)
	m := s.addOwner("laptop")
	files := makeFiles(t, 46, 5, 70<<10)
	first := m.backup(files).Snapshot
	before := m.chunks("private")
	write(t, filepath.Join(files, "new"), []byte("more"))
	m.backup(files)

	stop(s.hosts[0])
	m.fails(0, "too many hosts are away", "forget", first)
	// The second snapshot's listing is lost, and with it the knowledge of what it shares with the first.
	for name := range m.chunks("private") {
		if _, old := before[name]; !old {
			must.Pass(t, os.Remove(filepath.Join(m.home, "private", name)))
			must.Pass(t, os.Remove(filepath.Join(s.hosts[0].home, "public", name)))
		}
	}
	serve(s.hosts[0])
	m.fails(0, "not freed yet", "forget", "--keep-last", "1")
	if awaitChecks(2, s.hosts[0]); !allHave(1, len(before), s.hosts...) || len(m.chunks("private")) != len(before) {
		t.Errorf("chunks were released: %d of %d remain", len(copiesOn(s.hosts...)), len(before))
	}
}

func TestForgetDuringABackupThatReusesItsChunks(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, content := s.addOwner("laptop"), noise(47, 60<<20)
	serve(m)
	dump := func(data []byte) (finish func() *process) {
		cmd := m.Command("backup", "--stdin", "--json")
		input, err := cmd.StdinPipe()
		must.Pass(t, err)
		p := &process{m.Launch(cmd)}
		_, err = input.Write(data) // It returns once most has been read.
		must.Pass(t, err)
		return func() *process {
			must.Pass(t, input.Close())
			return p
		}
	}
	old := resultOf[api.BackupResult](t, dump(content)(), 0)
	finish := dump(content)
	if forgot := ask[api.ForgetResult](m, 0, "forget", old.Snapshot); forgot.Released.Bytes > old.AddedBytes/2 {
		t.Errorf("released %d of %d bytes under a running backup", forgot.Released.Bytes, old.AddedBytes)
	}
	awaitChecks(2, s.hosts...)
	resultOf[api.BackupResult](t, finish(), 0)
	awaitChecks(2, s.hosts...)
	destroy(m)
	if got := s.recovered(m, s.hosts[0]).run("dump", "latest", "stdin"); got != string(content) {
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
	_, err = input.Write(noise(48, 60<<20))
	must.Pass(t, err)
	eventually(t, "the host has pending claims", func() bool { return len(s.hosts[0].chunks("public")) > 0 })
	p.Kill()
	if awaitChecks(2, s.hosts...); len(copiesOn(s.hosts...)) == 0 {
		t.Fatal("claims lapsed because their device was silent")
	}
	if retire {
		m = s.recovered(m, s.hosts[0])
		m.run("member", "remove", "laptop", "--phrase-file", m.phraseFile())
	}
	b := m.backup(makeFiles(t, 49, 2, 70<<10))
	eventually(t, "only the finished backup is left", func() bool {
		return total(s.hosts[0].chunks("public")) == b.AddedBytes && total(m.chunks("private")) == b.AddedBytes
	})
}

func TestClonedDevice(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1, noUndo...)
	m, shared := s.addOwner("laptop"), makeFiles(t, 50, 3, 70<<10)
	first := m.backup(shared).Snapshot
	clone := newMachine(t, "clone")
	clone.Phrase = m.Phrase
	must.Pass(t, exec.Command("cp", "-a", m.home+"/.", clone.home).Run())
	stop(s.hosts[0])
	ours, theirs := makeFiles(t, 51, 3, 70<<10), makeFiles(t, 52, 3, 70<<10)
	ids := []string{ask[api.BackupResult](m, 4, "backup", ours).Snapshot, ask[api.BackupResult](clone, 4, "backup", theirs).Snapshot}
	serve(s.hosts[0])
	m.backup(shared)
	clone.backup(shared)

	status := clone.status()
	if !slices.ContainsFunc(status.Warnings, func(w api.Text) bool { return strings.Contains(string(w), "cloned") }) {
		t.Errorf("%+v", status.Warnings)
	}
	chunks := len(copiesOn(s.hosts...))
	clone.fails(0, "cloned or rolled back", "forget", first)
	if awaitChecks(2, s.hosts...); len(copiesOn(s.hosts...)) != chunks {
		t.Error("a clone released chunks")
	}

	clone.run("recover", "--phrase-file", clone.phraseFile(), "--peer", s.hosts[0].status().Addresses[0])
	if clone.backup(shared); clone.status().Device == status.Device {
		t.Error("the clone kept its key")
	}
	awaitChecks(2, s.hosts...)
	third := s.recovered(m, s.hosts[0])
	third.wantRestores(ids[0], ours)
	third.wantRestores(ids[1], theirs)

	// With the old key retired, space is freed again.
	clone.run("member", "remove", status.Device, "--phrase-file", m.phraseFile())
	if forgot := clone.forgetAll(); forgot.Released.Chunks == 0 {
		t.Errorf("%+v", forgot)
	}
	eventually(t, "the space is free", func() bool { return len(copiesOn(s.hosts...)) == 0 })
}
