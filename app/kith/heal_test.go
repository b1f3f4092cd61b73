package main

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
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

// evenOffers keeps hosts' offers equal, whatever the size of the disk.
const evenOffers = `public = "1 GB"`

func TestHostsHealWithoutTheOwner(t *testing.T) {
	s := newSwarm(t, 6, 3, healing...)
	m, files := s.addOwner("laptop"), makeFiles(t, 20, 30, 70<<10)
	m.Backup(files)
	chunks := len(m.Chunks("private"))
	processes.Destroy(m)
	for lost := 1; lost <= 3; lost++ {
		processes.Destroy(s.hosts[lost-1])
		rig.Eventually(t, "every chunk has its copies again", func() bool { return atLeast(3, chunks, s.hosts[lost:]...) })
	}
	processes.Destroy(s.hosts[3], s.hosts[4])
	s.recovered(m, s.hosts[5]).WantRestores("latest", files)
}

// atLeast reports whether the hosts hold the given number of chunks, each k times or more.
func atLeast(k, chunks int, hosts ...*machine) bool {
	copies := copiesAtOneMoment(hosts)
	return len(copies) == chunks && slices.Min(slices.Collect(maps.Values(copies))) >= k
}

// copiesAtOneMoment counts each chunk's copies. Hosts are read one after another, so a chunk
// that is moving can be missed at both ends, or counted twice. It therefore looks until two
// looks in a row find every chunk in the same places.
func copiesAtOneMoment(hosts []*machine) map[string]int {
	look := func() map[string][]int {
		places := map[string][]int{}
		for i, host := range hosts {
			for name := range host.Chunks("public") {
				places[name] = append(places[name], i)
			}
		}
		return places
	}
	before, after := look(), look()
	for !maps.EqualFunc(before, after, slices.Equal) {
		before, after = after, look()
	}
	copies := map[string]int{}
	for name, places := range after {
		copies[name] = len(places)
	}
	return copies
}

// healingSoFar asks the daemon directly, since the tests ask many times.
func (m *machine) healingSoFar() api.Healing { return processes.Call(m, api.GetStatus).Healing }

// awaitChecks returns when each host has finished that many more checks.
func awaitChecks(n int64, hosts ...*machine) {
	var targets []int64
	for _, host := range hosts {
		targets = append(targets, host.healingSoFar().Checks+n)
	}
	for i, host := range hosts {
		rig.Eventually(host.t, host.name+" has checked", func() bool { return host.healingSoFar().Checks >= targets[i] })
	}
}

func sentByHealing(hosts ...*machine) (bytes int64) {
	for _, host := range hosts {
		bytes += host.healingSoFar().SentBytes
	}
	return bytes
}

func TestAwayIsNotGone(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 4, 3, `check_interval = "1s"`, evenOffers)
	s.addOwner("laptop").Backup(makeFiles(t, 21, 30, 70<<10))
	settle(s.hosts...)
	processes.Stop(s.hosts[3])
	before := sentByHealing(s.hosts[:3]...)
	if awaitChecks(5, s.hosts[:3]...); sentByHealing(s.hosts[:3]...) != before {
		t.Error("chunks moved while a host was away within the grace period")
	}
}

// settle waits until a few checks in a row move nothing.
func settle(hosts ...*machine) {
	rig.Eventually(hosts[0].t, "the hosts are still", func() bool {
		before := sentByHealing(hosts...)
		awaitChecks(3, hosts...)
		return sentByHealing(hosts...) == before
	})
}

func TestReplacingALostHostThatReturns(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 4, 3, append(healing, evenOffers)...)
	m := s.addOwner("laptop")
	m.Backup(makeFiles(t, 23, 60, 70<<10))
	chunks, lost, others := len(m.Chunks("private")), s.hosts[3], s.hosts[:3]
	settle(s.hosts...)
	before := sentByHealing(others...)
	// Placing and evening out may leave a copy too many until an election, and that one needs no replacing.
	needed, elsewhere := lost.Chunks("public"), processes.Copies(others...)
	maps.DeleteFunc(needed, func(chunk string, _ int64) bool { return elsewhere[chunk] == 3 })
	processes.Stop(lost)
	rig.Eventually(t, "its copies are replaced", func() bool { return allHave(3, chunks, others...) })
	awaitChecks(2, others...)
	if moved, held := sentByHealing(others...)-before, total(needed); held == 0 || moved < held || moved*10 > held*11 {
		t.Errorf("replacing %d bytes moved %d", held, moved)
	}

	processes.Serve(lost)
	rig.Eventually(t, "an election has pruned the surplus", func() bool {
		m.Run("elect")
		return allHave(3, chunks, s.hosts...)
	})
	settle(s.hosts...)
	wantCopies(t, 3, s.hosts...)
}

func TestDamageOnAHostIsMended(t *testing.T) {
	s := newSwarm(t, 3, 3, `check_interval = "1s"`)
	m := s.addOwner("laptop")
	m.Backup(makeFiles(t, 24, 6, 70<<10))
	host := s.hosts[1]
	public := filepath.Join(host.home, "public")
	whole := contents(t, public, host.Chunks("public"))
	names := slices.Sorted(maps.Keys(whole))
	flipBit(t, filepath.Join(public, names[0]))
	must.Pass(t, os.Truncate(filepath.Join(public, names[1]), 10))
	must.Pass(t, os.Remove(filepath.Join(public, names[2])))
	rig.Eventually(t, "all three are mended", func() bool { return maps.Equal(whole, contents(t, public, host.Chunks("public"))) })
	if result := processes.Ask[api.CheckResult](m, 0, "check", "--read-data"); result.BadCopies != 0 {
		t.Errorf("%+v", result)
	}
}

func contents(t *testing.T, dir string, chunks map[string]int64) map[string]string {
	all := map[string]string{}
	for name := range chunks {
		if content, err := os.ReadFile(filepath.Join(dir, name)); err == nil {
			all[name] = string(content)
		} else if !os.IsNotExist(err) {
			t.Fatal(err)
		}
	}
	return all
}

func TestCheckAndRepair(t *testing.T) {
	s := newSwarm(t, 2, 2)
	m, files := s.addOwner("laptop"), makeFiles(t, 25, 6, 70<<10)
	snapshot := m.Backup(files).Snapshot
	var large []string
	for name, size := range m.Chunks("private") {
		if size > 60<<10 {
			large = append(large, name)
		}
	}
	flipBit(t, filepath.Join(s.hosts[0].home, "public", large[0]))
	flipBit(t, filepath.Join(m.home, "private", large[1]))
	if result := processes.Ask[api.CheckResult](m, 4, "check", "--read-data"); result.BadCopies != 2 || result.Copies != 1 || len(result.Damage) != 0 {
		t.Fatalf("%+v", result)
	}
	m.Run("repair")
	if result := processes.Ask[api.CheckResult](m, 0, "check", "--read-data"); result.BadCopies != 0 || result.Copies != 2 {
		t.Fatalf("after repair: %+v", result)
	}

	// One chunk is lost everywhere.
	for _, space := range []string{m.home + "/private", s.hosts[0].home + "/public", s.hosts[1].home + "/public"} {
		must.Pass(t, os.Remove(filepath.Join(space, large[2])))
	}
	result := processes.Ask[api.CheckResult](m, 1, "repair")
	if len(result.Damage) != 1 || result.Damage[0].Snapshot != snapshot || result.Damage[0].Count != 1 || m.Status().Verdict != api.AtRisk {
		t.Fatalf("%+v", result)
	}
	rest := processes.Ask[api.RestoreResult](m, 3, "restore", "latest", "--target", t.TempDir())
	if rest.Files != 7 || rest.Failed != 1 || rest.Problems[0].Path != result.Damage[0].Files[0].Path {
		t.Errorf("check named %+v, and restore gave %+v", result.Damage, rest)
	}
	if b := m.Backup(files); b.ReadFiles != 1 {
		t.Errorf("%+v", b)
	}
	processes.Destroy(m)
	s.recovered(m, s.hosts[0]).WantRestores(snapshot, files)
}

func wantEven(t *testing.T, chunks int, hosts ...*machine) {
	t.Helper()
	rig.Eventually(t, "the hosts are within 10% of each other", func() bool {
		var held []int64
		for _, host := range hosts {
			held = append(held, total(host.Chunks("public")))
		}
		return slices.Min(held)*11 >= slices.Max(held)*10 && allHave(2, chunks, hosts...)
	})
}

func TestEqualHostsEvenOut(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `check_interval = "1s"`, evenOffers)
	m, files := s.addOwner("laptop"), makeFiles(t, 26, 150, 70<<10)
	b := m.Backup(files)
	chunks := len(m.Chunks("private"))
	wantEven(t, chunks, s.hosts...)
	s.addHost()
	wantEven(t, chunks, s.hosts...)
	settle(s.hosts...)
	var stored int64
	for _, host := range s.hosts {
		stored += total(host.Chunks("public"))
	}
	if stored*10 > b.Bytes*21 { // The files do not compress.
		t.Errorf("two copies of %d bytes take %d", b.Bytes, stored)
	}
	if again := m.Backup(files); again.SentBytes != 0 || again.Copies != 2 {
		t.Errorf("the owner lost track of what moved: %+v", again)
	}
}

func TestShrinkingAndLeavingMoveChunksFirst(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 4, 2, evenOffers)
	m, files := s.addOwner("laptop"), makeFiles(t, 27, 40, 70<<10)
	m.Backup(files)
	chunks := len(m.Chunks("private"))
	s.hosts[3].Run("config", "set", "public", "200KB")
	rig.Eventually(t, "it is within its new limit", func() bool {
		return total(s.hosts[3].Chunks("public")) <= 200_000 && allHave(2, chunks, s.hosts...)
	})

	// It has backups of its own, which are partly only on the others.
	leaver, own := s.hosts[2], makeFiles(t, 28, 10, 70<<10)
	leaver.Run("config", "set", "private", "0")
	leaver.Backup(own)
	chunks = len(processes.Copies(s.hosts...))
	if left := processes.Ask[api.LeaveResult](leaver, 0, "leave"); left.MovedBytes == 0 || left.DroppedBytes != 0 || len(leaver.Chunks("public")) != 0 {
		t.Fatalf("%+v", left)
	}
	// The news makes the others check and even out, so a chunk that is moving has a copy more.
	if !atLeast(2, chunks, s.hosts...) || len(m.Status().Members) != 4 || len(leaver.Status().Members) != 1 {
		t.Fatalf("after leaving: %v", processes.Copies(s.hosts...))
	}
	leaver.WantRestores("latest", own)

	// Too few would remain.
	s.hosts[1].Fails(1, "too few other hosts", "leave")
	if !atLeast(2, chunks, s.hosts...) {
		t.Fatalf("a refused leave cost copies: %v", processes.Copies(s.hosts...))
	}
	s.hosts[1].Run("leave", "--force")
	processes.Destroy(m)
	s.recovered(m, s.hosts[0]).WantRestores("latest", files)
}

func TestRaisingCopiesTakesEffect(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 1)
	m := s.addOwner("laptop")
	m.Backup(makeFiles(t, 29, 8, 70<<10))
	m.Fails(1, "only an admin", "config", "set", "copies", "3")
	s.hosts[0].Run("config", "set", "copies", "3")
	rig.Eventually(t, "the hosts have made the copies", func() bool { return allHave(3, len(m.Chunks("private")), s.hosts...) })
	if status := m.Status(); !status.Safe || status.Copies.Least != 3 {
		t.Errorf("%+v", status)
	}
}

func TestRemovalCopiesOffFirst(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 1, evenOffers)
	founder, removed := s.hosts[0], s.hosts[2]
	m, files := s.addOwner("laptop"), makeFiles(t, 30, 30, 70<<10)
	m.Backup(files)
	m.Fails(1, "an admin may remove", "member", "remove", "host-3")
	m.Fails(1, "only an admin", "invite")
	founder.Run("phrase", "--confirm")
	founder.Fails(1, "needs your recovery phrase", "member", "remove", "host-3")
	founder.Fails(1, "not that of this device's owner", "member", "remove", "host-3", "--phrase-file", m.PhraseFile())

	held := total(removed.Chunks("public"))
	if result := processes.Ask[api.MemberResult](founder, 0, "member", "remove", "host-3", "--phrase-file", founder.PhraseFile()); result.CopiedBytes != held {
		t.Errorf("it held %d bytes, and %+v", held, result)
	}
	if !atLeast(1, len(m.Chunks("private")), s.hosts[:2]...) {
		t.Fatalf("%v", processes.Copies(s.hosts[:2]...))
	}
	s.recovered(m, s.hosts[1]).WantRestores("latest", files)
	removed.Fails(4, "removed from the swarm", "backup", files)

	founder.Run("member", "restore", "host-3", "--phrase-file", founder.PhraseFile())
	rig.Eventually(t, "it is let in again", func() bool { return removed.Status().Safe })
	founder.Run("member", "promote", "laptop", "--phrase-file", founder.PhraseFile())
	m.Run("invite")
}

func TestLostIndexesCostNoChunk(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2, `check_interval = "1s"`, `undo_window = "0s"`)
	m, files := s.addOwner("laptop", "--private", "200KB"), makeFiles(t, 31, 10, 70<<10)
	m.Backup(files)
	chunks := len(processes.Copies(s.hosts...))
	processes.Stop(s.hosts...)
	must.Pass(t, os.Remove(filepath.Join(s.hosts[0].home, "public.db")))
	rig.Write(t, filepath.Join(m.home, "private.db"), rig.Noise(1, 1<<16))
	processes.Serve(s.hosts[0])
	if awaitChecks(2, s.hosts[0]); !allHave(2, chunks, s.hosts...) {
		t.Fatalf("a host that lost its claims deleted chunks: %v", processes.Copies(s.hosts...))
	}
	processes.Serve(s.hosts[1])
	if b := m.Backup(files); b.SentBytes != 0 || b.Copies != 2 || !allHave(2, chunks, s.hosts...) {
		t.Fatalf("%+v", b)
	}
	m.WantRestores("latest", files)

	// From its fellow it has learnt the claims again, so it can also let go.
	awaitChecks(2, s.hosts...)
	m.forgetAll()
	rig.Eventually(t, "the space is free", func() bool { return len(processes.Copies(s.hosts...)) == 0 })
}

func TestOneBadCatalogHoldsUpOnlyItsOwnChunks(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 2, 2, healing...)
	host, blocked, other := s.hosts[1], s.addOwner("blocked"), s.addOwner("other")
	other.Backup(makeFiles(t, 35, 4, 70<<10))
	want := host.Chunks("public")
	blocked.Backup(makeFiles(t, 38, 4, 70<<10))
	all, catalog := len(processes.Copies(host)), filepath.Join(host.home, "catalogs", blocked.Status().Device)
	processes.Stop(host)
	for name := range host.Chunks("public") {
		must.Pass(t, os.Remove(filepath.Join(host.home, "public", name)))
	}
	must.Pass(t, errors.Join(os.Remove(filepath.Join(host.home, "public.db")), os.RemoveAll(catalog)))
	rig.Write(t, catalog, "") // Now it cannot be listed.
	processes.Serve(host)
	rig.Eventually(t, "the other owner's chunks are back", func() bool { return len(processes.Copies(host)) >= len(want) })
	if awaitChecks(2, s.hosts...); !maps.Equal(host.Chunks("public"), want) {
		t.Fatal("chunks travelled without their catalog")
	}
	must.Pass(t, os.Remove(catalog))
	rig.Eventually(t, "all chunks are back", func() bool { return allHave(2, all, s.hosts...) })
}

func TestHostWithItsDiskUnmounted(t *testing.T) {
	s := newSwarm(t, 1, 1)
	host, m, files := s.hosts[0], s.addOwner("laptop"), makeFiles(t, 32, 3, 70<<10)
	m.Backup(files)
	processes.Stop(host)
	public := filepath.Join(host.home, "public")
	must.Pass(t, os.Rename(public, public+".disk"))
	must.Pass(t, os.Mkdir(public, 0o700))
	host.Fails(1, "mount the disk", "serve")
	if warnings, _ := json.Marshal(host.Status().Warnings); !strings.Contains(string(warnings), "Nothing is hosted") {
		t.Errorf("%s", warnings)
	}
	must.Pass(t, os.Remove(public)) // It fails if kith has written to the bare mount point.
	must.Pass(t, os.Rename(public+".disk", public))
	processes.Serve(host)
	if b := m.Backup(files); b.SentBytes != 0 {
		t.Errorf("%+v", b)
	}
}
