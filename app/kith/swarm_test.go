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
)

// backUpApart has two owners back up the same files, each while the other's three hosts are off.
func (s *swarm) backUpApart(files string) (first, second *machine) {
	first, second = s.addOwner("first"), s.addOwner("second")
	stop(s.hosts[3:]...)
	first.backup(files)
	serve(s.hosts[3:]...)
	stop(s.hosts[:3]...)
	second.backup(files)
	serve(s.hosts[:3]...)
	return first, second
}

func TestMainJob(t *testing.T) {
	s := newSwarm(t, 6, 3)
	files := makeFiles(t, 1, 24, 200<<10)
	first, second := s.backUpApart(files)

	before := copiesOn(s.hosts...)
	shared := len(slices.DeleteFunc(slices.Collect(maps.Values(before)), func(n int) bool { return n != 6 }))
	if shared < 25 {
		t.Fatalf("only %d chunks have 6 copies", shared)
	}
	if e := ask[api.Election](s.hosts[1], 0, "elect"); e.PrunedCopies != int64(3*shared) || e.FreedBytes < 3*24*200<<10 {
		t.Errorf("%d chunks were surplus three times, and the election says %+v", shared, e)
	}
	if !allHave(3, len(before), s.hosts...) {
		t.Fatalf("after the election: %v", copiesOn(s.hosts...))
	}
	if e := ask[api.Election](second, 0, "elect", "--protocol", "pq"); e.PrunedCopies != 0 || !allHave(3, len(before), s.hosts...) {
		t.Fatalf("a second election deleted something: %+v", e)
	}
	for _, owner := range []*machine{first, second} {
		if b := owner.backup(files); b.SentBytes != 0 || b.AddedBytes != 0 || b.Copies != 3 {
			t.Errorf("a backup after the election: %+v", b)
		}
	}
	wantCopies(t, 3, s.hosts...)
	if status := first.status(); !status.Safe || status.Copies.Least != 3 || status.Copies.Survives != 3 || len(status.Members) != 8 {
		t.Errorf("status: %+v", status)
	}
	if elections := s.hosts[4].status().Elections; len(elections) != 2 || elections[1].Caller != "host-2" {
		t.Errorf("a host remembers these elections: %+v", elections)
	}
	for _, host := range s.hosts {
		wantNothingInTheClear(t, host.home, secretName, secretContent, filepath.Dir(files))
	}

	destroy(first, s.hosts[0], s.hosts[1])
	replacement := s.recovered(first, s.hosts[5])
	if snapshots := ask[[]api.Snapshot](replacement, 0, "snapshots"); len(snapshots) != 2 || snapshots[0].Paths[0] != api.Text(files) {
		t.Errorf("the new device sees %+v", snapshots)
	}
	replacement.wantRestores("latest", files)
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
	got := ask[demo.Figures](newMachine(t, "unused"), 0, "demo", files)
	if got.CopiesBefore != 6 || got.CopiesAfter != 3 || got.SharedChunks != 6 || got.PrunedCopies != 18 || got.ComparedFiles != 7 {
		t.Errorf("%+v", got)
	}
}

func TestBackupsMadeAloneGetTheirCopiesOnJoining(t *testing.T) {
	s := newSwarm(t, 3, 3)
	files, m := makeFiles(t, 3, 4, 100<<10), newMachine(t, "laptop")
	first := m.run("backup", files)
	m.Phrase = strings.TrimSpace(m.run("phrase"))
	if !strings.Contains(first, m.Phrase) || !strings.Contains(first, "no copy is off this machine") {
		t.Errorf("the first backup said:\n%s", first)
	}
	if second := m.run("backup", files); strings.Contains(second, m.Phrase) {
		t.Error("the phrase was shown again")
	}
	if status := m.status(); status.Safe || status.Verdict != api.LocalOnly || status.Copies.Least != 0 {
		t.Errorf("alone: %+v", status)
	}
	m.wantRestores("latest", files)

	if joined := ask[api.SetupResult](m, 0, "join", s.invitation, "--public", "0"); joined.Phrase != "" || joined.Snapshots != 2 {
		t.Errorf("join: %+v", joined)
	}
	if !allHave(3, len(m.chunks("private")), s.hosts...) || !m.status().Safe {
		t.Fatalf("after joining: %v", copiesOn(s.hosts...))
	}
	destroy(m)
	s.recovered(m, s.hosts[2]).wantRestores("latest", files)
}

func TestTwoMachinesHostEachOther(t *testing.T) {
	s := newSwarm(t, 2, 3)
	files := []string{makeFiles(t, 4, 3, 100<<10), makeFiles(t, 4, 5, 100<<10)} // They overlap.
	for i, m := range s.hosts {
		if b := m.backup(files[i]); b.Copies != 1 || b.Short {
			t.Errorf("%s: %+v", m.name, b)
		}
	}
	if e := ask[api.Election](s.hosts[0], 0, "elect"); e.PrunedCopies != 0 {
		t.Errorf("pruned %d copies", e.PrunedCopies)
	}
	if status := s.hosts[1].status(); !status.Safe || status.Copies.Survives != 1 {
		t.Errorf("%+v", status)
	}
	destroy(s.hosts[0])
	s.recovered(s.hosts[0], s.hosts[1]).wantRestores("latest", files[0])
}

func TestCommandsAtOnce(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	m := s.addOwner("laptop")
	for round, withDaemon := range []bool{false, true} {
		if withDaemon {
			serve(m)
			m.fails(1, "already serving", "serve")
		}
		var sources []string
		var backups, others []*process
		for i := range 3 {
			sources = append(sources, makeFiles(t, byte(10*round+i), 4, 100<<10))
			backups = append(backups, m.start("backup", sources[i], "--json"))
			others = append(others, m.start("status"), m.start("config", "set", "upload_limit", "1GB"))
		}
		for i, p := range backups {
			m.wantRestores(resultOf[api.BackupResult](t, p, 0).Snapshot, sources[i])
		}
		for _, p := range others {
			p.expect(t, 0)
		}
	}
	if result := ask[api.CheckResult](m, 0, "check", "--read-data"); result.Snapshots != 6 || result.BadCopies != 0 {
		t.Errorf("%+v", result)
	}
}

func TestMembersMeetAgainWithTheFounderOff(t *testing.T) {
	s := newSwarm(t, 3, 2)
	m := s.addOwner("laptop")
	stop(s.hosts...)
	serve(s.hosts[1:]...)
	eventually(t, "the hosts have met", func() bool {
		return slices.ContainsFunc(s.hosts[1].status().Members, func(m api.Member) bool { return m.Name == "host-3" && m.Online })
	})
	m.backup(makeFiles(t, 5, 3, 100<<10))
	wantCopies(t, 2, s.hosts[1:]...)
}

func TestBackupLargerThanThePrivateLimit(t *testing.T) {
	long.Only(t)
	const limit = 12_000_000
	s := newSwarm(t, 2, 2)
	m, files := s.addOwner("laptop", "--private", "12MB"), makeFiles(t, 6, 120, 500<<10)
	backup, most := m.start("backup", files), int64(0)
	eventually(t, "the backup has ended", func() bool {
		// The index is in step with the disk, which cannot be read in one instant.
		if _, err := os.Lstat(m.Socket()); err == nil {
			most = max(most, m.status().Private.Bytes)
		}
		return backup.HasEnded()
	})
	backup.expect(t, 0)
	if left := total(m.chunks("private")); most > limit || left > limit || left == 0 {
		t.Errorf("the private space held up to %d bytes, and now %d", most, left)
	}
	if b := m.backup(files); b.AddedBytes != 0 || b.SentBytes != 0 {
		t.Errorf("evicted chunks were sealed again: %+v", b)
	}
	m.wantRestores("latest", files)

	// With a host off, nothing new is well copied, so nothing new may be evicted.
	stop(s.hosts[1])
	more := makeFiles(t, 7, 40, 500<<10)
	m.fails(4, "host-2", "backup", more)
	stop(s.hosts[0])
	m.wantRestores("latest", more)
}

func TestRestoreTakesAnotherHolder(t *testing.T) {
	s := newSwarm(t, 3, 3)
	m, files := s.addOwner("laptop"), makeFiles(t, 8, 12, 100<<10)
	m.backup(files)
	destroy(m)
	for _, host := range s.hosts[:2] {
		for name := range host.chunks("public") {
			flipBit(t, filepath.Join(host.home, "public", name))
		}
	}
	target := t.TempDir()
	s.recovered(m, s.hosts[0]).fails(0, "does not match its ID", "restore", "latest", "--target", target)
	wantSameTree(t, files, filepath.Join(target, "photos"))
}

func flipBit(t testing.TB, path string) {
	content, err := os.ReadFile(path)
	must.Pass(t, err)
	content[len(content)/2] ^= 1
	write(t, path, content)
}

func TestRestoreNamesAndAwaitsHostsThatAreOff(t *testing.T) {
	s := newSwarm(t, 2, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 9, 30, 70<<10)
	m.backup(files)
	for name, size := range m.chunks("private") { // Only the listings stay here.
		if size > 60<<10 {
			must.Pass(t, os.Remove(filepath.Join(m.home, "private", name)))
		}
	}
	stop(s.hosts[1])
	target := t.TempDir()
	part := ask[api.RestoreResult](m, 3, "restore", "latest", "--target", target)
	if part.Failed == 0 || part.Files < 3 || part.Files+int64(part.Failed) != 32 || !slices.Equal(part.WaitingFor, []api.Text{"host-2"}) {
		t.Fatalf("%+v", part)
	}
	waiting := m.start("restore", "latest", "--target", target, "--wait")
	serve(s.hosts[1])
	waiting.expect(t, 0)
	wantSameTree(t, files, filepath.Join(target, "photos"))
}

func TestFullHost(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2)
	small := s.addHost("--public", "300KB")
	for _, host := range s.hosts[:2] { // Equal offers, so that the small one is picked often.
		host.run("config", "set", "public", "4MB")
	}
	m := s.addOwner("laptop")
	small.run("config", "set", "public", "4MB")
	small.run("config", "set", "owner_cap", "300KB")
	if b := m.backup(makeFiles(t, 10, 30, 100<<10)); len(b.Hosts) != 1 || b.Hosts[0].Name != "host-3" {
		t.Errorf("%+v", b)
	}
	wantCopies(t, 2, s.hosts...)
	if held := total(small.chunks("public")); held > 300_000 || held == 0 {
		t.Errorf("the capped host holds %d bytes", held)
	}

	more := makeFiles(t, 11, 30, 100<<10)
	m.fails(4, "Full: host-1, host-2 and host-3", "backup", more)
	for _, host := range s.hosts {
		if held := total(host.chunks("public")); held > 4_000_000 {
			t.Errorf("%s holds %d bytes", host.name, held)
		}
	}
	m.wantRestores("latest", more)
}

func TestNoHostOnline(t *testing.T) {
	s := newSwarm(t, 2, 2)
	m, files := s.addOwner("laptop"), makeFiles(t, 12, 4, 100<<10)
	stop(s.hosts...)
	m.fails(4, "no copy of your latest changes is off this machine", "backup", files)
	serve(s.hosts[0])
	if b := ask[api.BackupResult](m, 4, "backup", files); b.Copies != 1 || b.AddedBytes != 0 {
		t.Errorf("with one host: %+v", b)
	}
	serve(m)
	if status := m.status(); status.Safe || !strings.Contains(string(status.Advice), "host-2") {
		t.Errorf("%+v", status)
	}
	serve(s.hosts[1])
	eventually(t, "the daemon has sent what was owed", func() bool { return m.status().Safe })
	wantCopies(t, 2, s.hosts...)
}

// slowBackup starts a backup, and returns once a host has acknowledged a part of it.
func slowBackup(m, host *machine, files string) *process {
	m.run("config", "set", "upload_limit", "2MB")
	backup := m.start("backup", files, "--json")
	eventually(m.t, "a host has a part", func() bool { return len(host.chunks("public")) > 0 })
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
			backup.expect(t, c.code)
			acknowledged := total(s.hosts[0].chunks("public"))
			m.run("config", "set", "upload_limit", "unlimited")
			b := m.backup(files)
			if all := total(s.hosts[0].chunks("public")); b.SentBytes > all-acknowledged || b.SentBytes == 0 {
				t.Errorf("sent %d of %d bytes, of which the host had %d", b.SentBytes, all, acknowledged)
			}
			destroy(m)
			s.recovered(m, s.hosts[0]).wantRestores("latest", files)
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
	if b := resultOf[api.BackupResult](t, backup, 4); b.Copies != 0 {
		t.Errorf("%+v", b)
	}
	serve(host)
	kept := total(host.chunks("public"))
	m.run("config", "set", "upload_limit", "unlimited")
	if b := m.backup(files); b.SentBytes != total(host.chunks("public"))-kept || host.status().Public.Bytes != total(host.chunks("public")) {
		t.Errorf("the host had %d bytes, and %+v", kept, b)
	}
	destroy(m)
	s.recovered(m, host).wantRestores("latest", files)
}

func TestASlowHostKeepsNoOtherWaiting(t *testing.T) {
	long.Only(t)
	const count, size = 200, 500 << 10
	s := newSwarm(t, 2, 2)
	quick, slow := s.hosts[0], s.hosts[1]
	slow.run("config", "set", "download_limit", "100KB")
	backup := s.addOwner("laptop").start("backup", makeFiles(t, 18, count, size))
	eventually(t, "the quick host has it all", func() bool { return total(quick.chunks("public")) >= count*size })
	if held := total(slow.chunks("public")); held > count*size/10 {
		t.Errorf("it waited until the slow one had %d bytes", held)
	}
	slow.run("config", "set", "download_limit", "unlimited")
	backup.expect(t, 0)
	wantCopies(t, 2, s.hosts...)
}

func TestNextHostTakesOverFromOneThatDies(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 17, 100, 500<<10)
	backup := slowBackup(m, s.hosts[0], files)
	destroy(s.hosts[0])
	m.run("config", "set", "upload_limit", "unlimited")
	backup.expect(t, 0)
	destroy(m)
	s.recovered(m, s.hosts[1]).wantRestores("latest", files)
}

func TestServeHoldsElections(t *testing.T) {
	s := newSwarm(t, 3, 3)
	s.addOwner("laptop").backup(makeFiles(t, 15, 6, 100<<10))
	chunks := len(copiesOn(s.hosts...))
	s.hosts[0].run("config", "set", "copies", "2")
	s.hosts[2].run("config", "set", "election_interval", "1s")
	eventually(t, "the surplus is pruned", func() bool { return allHave(2, chunks, s.hosts...) })
}

func TestUnsharedFoldersShareNothing(t *testing.T) {
	s := newSwarm(t, 1, 1)
	files := makeFiles(t, 16, 5, 100<<10)
	plain := s.addOwner("first").backup(files)
	if b := s.addOwner("second").backup(files); b.SentBytes > plain.SentBytes/20 {
		t.Errorf("a second owner sent %d of %d bytes", b.SentBytes, plain.SentBytes)
	}
	if b := s.addOwner("third").backup(files, "--unshared"); b.SentBytes < plain.SentBytes*9/10 {
		t.Errorf("an unshared backup sent only %d of %d bytes", b.SentBytes, plain.SentBytes)
	}
}
