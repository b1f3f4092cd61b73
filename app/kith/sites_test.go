package main

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// holdAll reports whether the hosts have, between them, each of the chunks.
func holdAll(chunks []string, hosts ...*machine) bool {
	held := processes.Copies(hosts...)
	return !slices.ContainsFunc(chunks, func(chunk string) bool { return held[chunk] == 0 })
}

func TestEverythingComesBackFromTheOneMachineElsewhere(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 4, 3, `site = "home"`, `check_interval = "2s"`)
	home := slices.Clone(s.hosts)
	laptop, photos := s.addOwner("laptop"), makeFiles(t, 1, 40, 70<<10)
	laptop.Backup(photos)
	if status := laptop.Status(); !status.Safe || !strings.Contains(string(status.Advice), "All copies are in this home") {
		t.Fatalf("with one site: %s %s", status.Summary, status.Advice)
	}

	// The friend offers the least, and joins a swarm that has all its copies already.
	friend := s.addHost("--site", "friend", "--public", "20MB")
	chunks := slices.Collect(maps.Keys(laptop.Chunks("private")))
	rig.Eventually(t, "the hosts have sent the friend everything", func() bool { return holdAll(chunks, friend) })
	electTo := func(k int) {
		t.Helper()
		rig.Eventually(t, "an election leaves exactly k", func() bool {
			home[1].Run("elect")
			if !holdAll(chunks, friend) {
				t.Fatal("the friend has lost a copy")
			}
			return allHave(k, len(chunks), s.hosts...)
		})
	}
	electTo(3)
	home = append(home, s.addHost("--public", "1TB"))
	home[2].Run("config", "set", "public", "100kB")
	rig.Eventually(t, "the lowered limit is met", func() bool { return total(home[2].Chunks("public")) <= 100_000 })
	home[0].Run("config", "set", "copies", "2")
	electTo(2)
	home[0].Run("config", "set", "copies", "1")
	electTo(1)

	if status := laptop.Status(); !status.Safe || !strings.Contains(string(status.Summary), "this whole home") {
		t.Fatalf("with two sites: %s %s", status.Summary, status.Advice)
	}
	laptop.Run("drill", "--all", "--without", "home")
	laptop.Fails(1, "would not come back without friend", "drill", "--without", "friend")
	processes.Destroy(append(home, laptop)...)
	s.recovered(laptop, friend).WantRestores("latest", photos)
}

func TestAnyOfThreeSitesCanBeLostWithEvictedData(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 2, `site = "home"`)
	sites := map[string][]*machine{"home": {s.hosts[0]}}
	// By offered space alone, the friend would get both copies of nearly everything.
	for _, host := range [][2]string{{"friend", "1TB"}, {"friend", "1TB"}, {"cabin", "50MB"}} {
		sites[host[0]] = append(sites[host[0]], s.addHost("--site", host[0], "--public", host[1]))
	}
	laptop, photos := s.addOwner("laptop", "--private", "0"), makeFiles(t, 2, 30, 70<<10)
	laptop.Backup(photos)
	chunks := slices.Collect(maps.Keys(processes.Copies(s.hosts...)))
	if local := laptop.Chunks("private"); len(local) > 0 {
		t.Fatalf("%d chunks were not evicted", len(local))
	}
	for name, lost := range sites {
		if left := slices.DeleteFunc(slices.Clone(s.hosts), func(m *machine) bool { return slices.Contains(lost, m) }); !holdAll(chunks, left...) {
			t.Errorf("some chunks are only at the site %s", name)
		}
	}
	processes.Destroy(sites["friend"]...)
	laptop.WantRestores("latest", photos)
}

func TestALoweredLimitDoesNotBringTheOffSiteCopyHome(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `site = "home"`, `check_interval = "1s"`)
	friend, laptop := s.addHost("--site", "friend"), s.addOwner("laptop")
	laptop.Backup(makeFiles(t, 3, 6, 70<<10))
	chunks := slices.Collect(maps.Keys(laptop.Chunks("private")))
	friend.Run("config", "set", "public", "0")
	checks := processes.Call(friend.Machine, api.GetStatus).Healing.Checks
	rig.Eventually(t, "the friend has tried to shed", func() bool { return processes.Call(friend.Machine, api.GetStatus).Healing.Checks > checks+1 })
	friend.Fails(1, "outside", "leave")
	if !holdAll(chunks, friend) {
		t.Fatal("the only off-site copy was handed over")
	}

	aunt := s.addHost("--site", "aunt")
	rig.Eventually(t, "the copies have moved to the third site", func() bool { return len(friend.Chunks("public")) == 0 })
	if !holdAll(chunks, aunt) {
		t.Error("some went home instead")
	}
}

// The friend's room shrinks as the NAS passes chunks on, before the laptop has heard that they are there.
func TestWhatJustFitsOffSiteIsNotCountedTwice(t *testing.T) {
	s := newSwarm(t, 1, 2, `site = "home"`)
	s.addHost("--site", "friend", "--public", "4MB")
	laptop := s.addOwner("laptop")
	laptop.Backup(makeFiles(t, 4, 40, 70<<10))
}
