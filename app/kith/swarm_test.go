package main

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"kith/app/api"
	"kith/app/internal/demo"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// backUpApart has two owners back up the same files, each while the other's three hosts are off.
func (s *swarm) backUpApart(files string) (first, second *machine) {
	first, second = s.addOwner("first"), s.addOwner("second")
	processes.Stop(s.hosts[3:]...)
	first.Backup(files)
	processes.Serve(s.hosts[3:]...)
	processes.Stop(s.hosts[:3]...)
	second.Backup(files)
	processes.Serve(s.hosts[:3]...)
	return first, second
}

func TestMainJob(t *testing.T) {
	s := newSwarm(t, 6, 3)
	files := makeFiles(t, 1, 24, 200<<10)
	first, second := s.backUpApart(files)

	before := processes.Copies(s.hosts...)
	shared := len(slices.DeleteFunc(slices.Collect(maps.Values(before)), func(n int) bool { return n != 6 }))
	if shared < 25 {
		t.Fatalf("only %d chunks have 6 copies", shared)
	}
	if e := processes.Ask[api.Election](s.hosts[1], 0, "elect"); e.PrunedCopies != int64(3*shared) || e.FreedBytes < 3*24*200<<10 {
		t.Errorf("%d chunks were surplus three times, and the election says %+v", shared, e)
	}
	if !allHave(3, len(before), s.hosts...) {
		t.Fatalf("after the election: %v", processes.Copies(s.hosts...))
	}
	if e := processes.Ask[api.Election](second, 0, "elect", "--protocol", "pq"); e.PrunedCopies != 0 || !allHave(3, len(before), s.hosts...) {
		t.Fatalf("a second election deleted something: %+v", e)
	}
	for _, owner := range []*machine{first, second} {
		if b := owner.Backup(files); b.SentBytes != 0 || b.AddedBytes != 0 || b.Copies != 3 {
			t.Errorf("a backup after the election: %+v", b)
		}
	}
	wantCopies(t, 3, s.hosts...)
	if status := first.Status(); !status.Safe || status.Copies.Least != 3 || status.Copies.Survives != 3 || len(status.Members) != 8 {
		t.Errorf("status: %+v", status)
	}
	if elections := s.hosts[4].Status().Elections; len(elections) != 2 || elections[1].Caller != "host-2" {
		t.Errorf("a host remembers these elections: %+v", elections)
	}
	for _, host := range s.hosts {
		wantNothingInTheClear(t, host.home, secretName, secretContent, filepath.Dir(files))
	}

	processes.Destroy(first, s.hosts[0], s.hosts[1])
	replacement := s.recovered(first, s.hosts[5])
	if snapshots := processes.Ask[[]api.Snapshot](replacement, 0, "snapshots"); len(snapshots) != 2 || snapshots[0].Paths[0] != api.Text(files) {
		t.Errorf("the new device sees %+v", snapshots)
	}
	replacement.WantRestores("latest", files)
}

func wantNothingInTheClear(t *testing.T, home string, secrets ...string) {
	t.Helper()
	must.Pass(t, filepath.WalkDir(home, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(path)
		for _, secret := range secrets {
			if bytes.Contains(content, []byte(secret)) {
				t.Errorf("%s has %q in the clear", path, secret)
			}
		}
		return err
	}))

}

func TestDemo(t *testing.T) {
	t.Parallel()
	files := makeFiles(t, 2, 5, 100<<10)
	got := processes.Ask[demo.Figures](newMachine(t, "unused"), 0, "demo", files)
	if got.CopiesBefore != 6 || got.CopiesAfter != 3 || got.SharedChunks != 6 || got.PrunedCopies != 18 || got.ComparedFiles != 7 {
		t.Errorf("%+v", got)
	}
}

func TestBackupsMadeAloneGetTheirCopiesOnJoining(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 3)
	files, m := makeFiles(t, 3, 4, 100<<10), newMachine(t, "laptop")
	first := m.Run("backup", files)
	m.Phrase = strings.TrimSpace(m.Run("phrase"))
	if !strings.Contains(first, m.Phrase) || !strings.Contains(first, "no copy is off this machine") {
		t.Errorf("the first backup said:\n%s", first)
	}
	if second := m.Run("backup", files); strings.Contains(second, m.Phrase) {
		t.Error("the phrase was shown again")
	}
	if status := m.Status(); status.Safe || status.Verdict != api.LocalOnly || status.Copies.Least != 0 {
		t.Errorf("alone: %+v", status)
	}
	m.WantRestores("latest", files)

	if joined := processes.Ask[api.SetupResult](m, 0, "join", s.invitation, "--public", "0"); joined.Phrase != "" || joined.Snapshots != 2 {
		t.Errorf("join: %+v", joined)
	}
	if !allHave(3, len(m.Chunks("private")), s.hosts...) || !m.Status().Safe {
		t.Fatalf("after joining: %v", processes.Copies(s.hosts...))
	}
	processes.Destroy(m)
	s.recovered(m, s.hosts[2]).WantRestores("latest", files)
}

func TestTwoMachinesHostEachOther(t *testing.T) {
	s := newSwarm(t, 2, 3)
	files := []string{makeFiles(t, 4, 3, 100<<10), makeFiles(t, 4, 5, 100<<10)} // They overlap.
	for i, m := range s.hosts {
		if b := m.Backup(files[i]); b.Copies != 1 || b.Short {
			t.Errorf("%s: %+v", m.name, b)
		}
	}
	if e := processes.Ask[api.Election](s.hosts[0], 0, "elect"); e.PrunedCopies != 0 {
		t.Errorf("pruned %d copies", e.PrunedCopies)
	}
	if status := s.hosts[1].Status(); !status.Safe || status.Copies.Survives != 1 {
		t.Errorf("%+v", status)
	}
	processes.Destroy(s.hosts[0])
	s.recovered(s.hosts[0], s.hosts[1]).WantRestores("latest", files[0])
}

func TestCommandsAtOnce(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	m := s.addOwner("laptop")
	for round, withDaemon := range []bool{false, true} {
		if withDaemon {
			processes.Serve(m)
			m.Fails(1, "already serving", "serve")
		}
		var sources []string
		var backups, others []*processes.Process
		for i := range 3 {
			sources = append(sources, makeFiles(t, byte(10*round+i), 4, 100<<10))
			backups = append(backups, m.Start("backup", sources[i], "--json"))
			others = append(others, m.Start("status"), m.Start("config", "set", "upload_limit", "1GB"))
		}
		for i, p := range backups {
			m.WantRestores(processes.ResultOf[api.BackupResult](t, p.Expect(t, 0)).Snapshot, sources[i])
		}
		for _, p := range others {
			p.Expect(t, 0)
		}
	}
	if result := processes.Ask[api.CheckResult](m, 0, "check", "--read-data"); result.Snapshots != 6 || result.BadCopies != 0 {
		t.Errorf("%+v", result)
	}
}

func TestMembersMeetAgainWithTheFounderOff(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2)
	m := s.addOwner("laptop")
	processes.Stop(s.hosts...)
	processes.Serve(s.hosts[1:]...)
	rig.Eventually(t, "the hosts have met", func() bool {
		return slices.ContainsFunc(s.hosts[1].Status().Members, func(m api.Member) bool { return m.Name == "host-3" && m.Online })
	})
	m.Backup(makeFiles(t, 5, 3, 100<<10))
	wantCopies(t, 2, s.hosts[1:]...)
}

func TestBackupLargerThanThePrivateLimit(t *testing.T) {
	long.Only(t)
	const limit = 12_000_000
	s := newSwarm(t, 2, 2)
	m, files := s.addOwner("laptop", "--private", "12MB"), makeFiles(t, 6, 120, 500<<10)
	backup, most := m.Start("backup", files), int64(0)
	rig.Eventually(t, "the backup has ended", func() bool {
		// The index is in step with the disk, which cannot be read in one instant.
		if _, err := os.Lstat(m.Socket()); err == nil {
			most = max(most, m.Status().Private.Bytes)
		}
		return backup.HasEnded()
	})
	backup.Expect(t, 0)
	if left := total(m.Chunks("private")); most > limit || left > limit || left == 0 {
		t.Errorf("the private space held up to %d bytes, and now %d", most, left)
	}
	if b := m.Backup(files); b.AddedBytes != 0 || b.SentBytes != 0 {
		t.Errorf("evicted chunks were sealed again: %+v", b)
	}
	m.WantRestores("latest", files)

	// With a host off, nothing new is well copied, so nothing new may be evicted.
	processes.Stop(s.hosts[1])
	more := makeFiles(t, 7, 40, 500<<10)
	m.Fails(4, "host-2", "backup", more)
	processes.Stop(s.hosts[0])
	m.WantRestores("latest", more)
}

func TestRestoreTakesAnotherHolder(t *testing.T) {
	s := newSwarm(t, 3, 3)
	m, files := s.addOwner("laptop"), makeFiles(t, 8, 12, 100<<10)
	m.Backup(files)
	processes.Destroy(m)
	for _, host := range s.hosts[:2] {
		for name := range host.Chunks("public") {
			flipBit(t, filepath.Join(host.home, "public", name))
		}
	}
	target := t.TempDir()
	s.recovered(m, s.hosts[0]).Fails(0, "does not match its ID", "restore", "latest", "--target", target)
	rig.WantSameTree(t, files, filepath.Join(target, "photos"))
}

func flipBit(t testing.TB, path string) {
	content, err := os.ReadFile(path)
	must.Pass(t, err)
	content[len(content)/2] ^= 1
	rig.Write(t, path, content)
}

func TestRestoreNamesAndAwaitsHostsThatAreOff(t *testing.T) {
	s := newSwarm(t, 2, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 9, 30, 70<<10)
	m.Backup(files)
	for name, size := range m.Chunks("private") { // Only the listings stay here.
		if size > 60<<10 {
			must.Pass(t, os.Remove(filepath.Join(m.home, "private", name)))
		}
	}
	processes.Stop(s.hosts[1])
	target := t.TempDir()
	part := processes.Ask[api.RestoreResult](m, 3, "restore", "latest", "--target", target)
	if part.Failed == 0 || part.Files < 3 || part.Files+int64(part.Failed) != 32 || !slices.Equal(part.WaitingFor, []api.Text{"host-2"}) {
		t.Fatalf("%+v", part)
	}
	waiting := m.Start("restore", "latest", "--target", target, "--wait")
	processes.Serve(s.hosts[1])
	waiting.Expect(t, 0)
	rig.WantSameTree(t, files, filepath.Join(target, "photos"))
}

func TestFullHost(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2)
	small := s.addHost("--public", "300KB")
	for _, host := range s.hosts[:2] { // Equal offers, so that the small one is picked often.
		host.Run("config", "set", "public", "4MB")
	}
	m := s.addOwner("laptop")
	small.Run("config", "set", "public", "4MB")
	small.Run("config", "set", "owner_cap", "300KB")
	if b := m.Backup(makeFiles(t, 10, 30, 100<<10)); len(b.Hosts) != 1 || b.Hosts[0].Name != "host-3" {
		t.Errorf("%+v", b)
	}
	wantCopies(t, 2, s.hosts...)
	if held := total(small.Chunks("public")); held > 300_000 || held == 0 {
		t.Errorf("the capped host holds %d bytes", held)
	}

	more := makeFiles(t, 11, 30, 100<<10)
	m.Fails(4, "Full: host-1, host-2 and host-3", "backup", more)
	for _, host := range s.hosts {
		if held := total(host.Chunks("public")); held > 4_000_000 {
			t.Errorf("%s holds %d bytes", host.name, held)
		}
	}
	m.WantRestores("latest", more)
}

func TestNoHostOnline(t *testing.T) {
	s := newSwarm(t, 2, 2)
	m, files := s.addOwner("laptop"), makeFiles(t, 12, 4, 100<<10)
	processes.Stop(s.hosts...)
	m.Fails(4, "no copy of your latest changes is off this machine", "backup", files)
	processes.Serve(s.hosts[0])
	if b := processes.Ask[api.BackupResult](m, 4, "backup", files); b.Copies != 1 || b.AddedBytes != 0 {
		t.Errorf("with one host: %+v", b)
	}
	processes.Serve(m)
	if status := m.Status(); status.Safe || !strings.Contains(string(status.Advice), "host-2") {
		t.Errorf("%+v", status)
	}
	processes.Serve(s.hosts[1])
	rig.Eventually(t, "the daemon has sent what was owed", func() bool { return m.Status().Safe })
	wantCopies(t, 2, s.hosts...)
}

// slowBackup starts a backup, and returns once a host has acknowledged a part of it.
func slowBackup(m, host *machine, files string) *processes.Process {
	m.Run("config", "set", "upload_limit", "2MB")
	backup := m.Start("backup", files, "--json")
	rig.Eventually(m.t, "a host has a part", func() bool { return len(host.Chunks("public")) > 0 })
	return backup
}

func TestOwnerEndsInMidBackup(t *testing.T) {
	long.Only(t)
	for name, c := range map[string]struct {
		signal os.Signal
		code   int
	}{"killed": {syscall.SIGKILL, -1}, "interrupted": {os.Interrupt, 130}} {
		t.Run(name, func(t *testing.T) {
			s := newSwarm(t, 1, 1)
			m, files := s.addOwner("laptop"), makeFiles(t, 13, 100, 500<<10)
			backup := slowBackup(m, s.hosts[0], files)
			backup.Signal(c.signal)
			backup.Expect(t, c.code)
			acknowledged := total(s.hosts[0].Chunks("public"))
			m.Run("config", "set", "upload_limit", "unlimited")
			b := m.Backup(files)
			if all := total(s.hosts[0].Chunks("public")); b.SentBytes > all-acknowledged || b.SentBytes == 0 {
				t.Errorf("sent %d of %d bytes, of which the host had %d", b.SentBytes, all, acknowledged)
			}
			processes.Destroy(m)
			s.recovered(m, s.hosts[0]).WantRestores("latest", files)
		})
	}
}

func TestHostKilledInMidBackup(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	host := s.hosts[0]
	m, files := s.addOwner("laptop"), makeFiles(t, 14, 100, 500<<10)
	backup := slowBackup(m, host, files)
	host.Kill()
	if b := processes.ResultOf[api.BackupResult](t, backup.Expect(t, 4)); b.Copies != 0 {
		t.Errorf("%+v", b)
	}
	processes.Serve(host)
	kept := total(host.Chunks("public"))
	m.Run("config", "set", "upload_limit", "unlimited")
	if b := m.Backup(files); b.SentBytes != total(host.Chunks("public"))-kept || host.Status().Public.Bytes != total(host.Chunks("public")) {
		t.Errorf("the host had %d bytes, and %+v", kept, b)
	}
	processes.Destroy(m)
	s.recovered(m, host).WantRestores("latest", files)
}

func TestASlowHostKeepsNoOtherWaiting(t *testing.T) {
	long.Only(t)
	const count, size = 200, 500 << 10
	s := newSwarm(t, 2, 2)
	quick, slow := s.hosts[0], s.hosts[1]
	slow.Run("config", "set", "download_limit", "100KB")
	backup := s.addOwner("laptop").Start("backup", makeFiles(t, 18, count, size))
	rig.Eventually(t, "the quick host has it all", func() bool { return total(quick.Chunks("public")) >= count*size })
	if held := total(slow.Chunks("public")); held > count*size/10 {
		t.Errorf("it waited until the slow one had %d bytes", held)
	}
	slow.Run("config", "set", "download_limit", "unlimited")
	backup.Expect(t, 0)
	wantCopies(t, 2, s.hosts...)
}

func TestNextHostTakesOverFromOneThatDies(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 17, 100, 500<<10)
	backup := slowBackup(m, s.hosts[0], files)
	processes.Destroy(s.hosts[0])
	m.Run("config", "set", "upload_limit", "unlimited")
	backup.Expect(t, 0)
	processes.Destroy(m)
	s.recovered(m, s.hosts[1]).WantRestores("latest", files)
}

func TestServeHoldsElections(t *testing.T) {
	s := newSwarm(t, 3, 3)
	s.addOwner("laptop").Backup(makeFiles(t, 15, 6, 100<<10))
	chunks := len(processes.Copies(s.hosts...))
	s.hosts[0].Run("config", "set", "copies", "2")
	s.hosts[2].Run("config", "set", "election_interval", "1s")
	rig.Eventually(t, "the surplus is pruned", func() bool { return allHave(2, chunks, s.hosts...) })
}

func TestUnsharedFoldersShareNothing(t *testing.T) {
	s := newSwarm(t, 1, 1)
	files := makeFiles(t, 16, 5, 100<<10)
	plain := s.addOwner("first").Backup(files)
	if b := s.addOwner("second").Backup(files); b.SentBytes > plain.SentBytes/20 {
		t.Errorf("a second owner sent %d of %d bytes", b.SentBytes, plain.SentBytes)
	}
	if b := s.addOwner("third").Backup(files, "--unshared"); b.SentBytes < plain.SentBytes*9/10 {
		t.Errorf("an unshared backup sent only %d of %d bytes", b.SentBytes, plain.SentBytes)
	}
}
