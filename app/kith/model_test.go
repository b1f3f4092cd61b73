package main

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

var (
	modelSeeds = flag.Int("model.seeds", 1, "how many seeds TestModel plays")
	modelSteps = flag.Int("model.steps", 30, "how many actions each has")
)

// A model plays random actions on a real swarm, and remembers what kith has promised.
type model struct {
	*swarm
	random *rand.Rand
	owners []*machine
	files  string // Both owners back up the same folder, so they share chunks.
	// promised is, by owner, the content of each snapshot that was reported safe and not forgotten.
	promised map[*machine]map[string]map[string]string
	lost     []*machine
}

// restless hosts heal, elect and delete within seconds.
var restless = slices.Concat(healing, []string{`undo_window = "0s"`, `election_interval = "2s"`, evenOffers})

func newModel(s *swarm, seed uint64) *model {
	m := &model{swarm: s, random: rand.New(rand.NewPCG(seed, 1)), files: makeFiles(s.t, byte(seed), 12, 70<<10),
		owners:   []*machine{s.addOwner("small", "--private", "300KB"), s.addOwner("large")},
		promised: map[*machine]map[string]map[string]string{}}
	for _, owner := range m.owners {
		m.promised[owner] = map[string]map[string]string{}
		m.backUp(owner)
	}
	return m
}

// Two copies and no undo window leave no room for a mistake to hide in.
func TestModel(t *testing.T) {
	long.Only(t)
	t.Parallel()
	for seed := range uint64(*modelSeeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(newSwarm(t, 4, 2, restless...), seed)
			for range *modelSteps {
				m.step()
			}
			m.verify()
		})
	}
}

func (m *model) live() []*machine {
	return slices.DeleteFunc(slices.Clone(m.hosts), func(h *machine) bool { return slices.Contains(m.lost, h) })
}

func (m *model) step() {
	owner, host := m.owners[m.random.IntN(2)], m.live()[m.random.IntN(len(m.live()))]
	actions := []struct {
		name   string
		weight int
		play   func()
	}{
		{"change and back up", 6, func() { m.change(); m.backUp(owner) }},
		{"forget", 3, func() { m.forget(owner) }},
		{"elect", 2, func() { owner.Run("elect") }},
		{"repair", 1, func() { m.tolerate(owner.Start("repair")) }},
		{"switch a host on or off", 3, func() { m.toggle(host) }},
		{"kill an owner at work", 2, func() { m.change(); m.killDuring(owner.Start("backup", m.files), nil) }},
		{"kill a host in a backup", 1, func() { m.change(); m.killDuring(owner.Start("backup", m.files), host) }},
		{"kill a host in an election", 1, func() { m.killDuring(owner.Start("elect"), host) }},
		{"lose a host for good", 1, func() { m.lose(host) }},
	}
	for roll := m.random.IntN(20); ; actions = actions[1:] {
		if roll -= actions[0].weight; roll < 0 {
			m.t.Logf("%s (%s, %s)", actions[0].name, owner.name, host.name)
			actions[0].play()
			return
		}
	}
}

// change draws on few contents, so that released chunks are often wanted again.
func (m *model) change() {
	for range 3 {
		path := filepath.Join(m.files, fmt.Sprint("changing-", m.random.IntN(6)))
		if m.random.IntN(4) == 0 {
			_ = os.Remove(path)
		} else {
			rig.Write(m.t, path, rig.Noise(byte(100+m.random.IntN(10)), []int{500, 70 << 10, 2 << 20}[m.random.IntN(3)]))
		}
	}
}

// tolerate waits for a command that may find itself short of hosts.
func (m *model) tolerate(p *processes.Process) (safe bool) {
	if p.Wait() == 4 {
		return false
	}
	p.Expect(m.t, 0)
	return true
}

func (m *model) backUp(owner *machine) { m.believe(owner, owner.Start("backup", m.files, "--json")) }

// believe waits for a backup, and remembers its snapshot if it is reported safe.
func (m *model) believe(owner *machine, p *processes.Process) {
	if m.tolerate(p) {
		m.promised[owner][processes.ResultOf[api.BackupResult](m.t, p.Expect(m.t, 0)).Snapshot] = rig.DescribeTree(m.t, m.files)
	}
}

func (m *model) forget(owner *machine) {
	if all := processes.Ask[[]api.Snapshot](owner, 0, "snapshots"); len(all) > 1 {
		id := all[m.random.IntN(len(all))].ID
		delete(m.promised[owner], id)
		owner.Run("forget", id)
	}
}

func (m *model) toggle(host *machine) {
	if host.Daemon == nil {
		processes.Serve(host)
	} else {
		processes.Stop(host)
	}
}

// killDuring kills a host, or else the command itself, at a random moment of the command.
func (m *model) killDuring(p *processes.Process, host *machine) {
	select {
	case <-p.Ended():
	case <-time.After(time.Duration(m.random.IntN(600)) * time.Millisecond):
	}
	if host == nil {
		p.Kill()
		return
	}
	host.Kill()
	processes.Serve(host)
	m.tolerate(p)
}

// awaitSafe takes kith's word for it. The loss that follows tests that word.
func (m *model) awaitSafe() {
	processes.Serve(slices.DeleteFunc(m.live(), func(h *machine) bool { return h.Daemon != nil })...)
	for _, owner := range m.owners {
		rig.Eventually(m.t, owner.name+" has its copies online", func() bool {
			repaired, copies := m.tolerate(owner.Start("repair")), owner.Status().Copies
			return repaired && copies.Online >= copies.Wanted
		})
	}
}

func (m *model) lose(host *machine) {
	m.awaitSafe()
	if host != m.hosts[0] { // The invitation names the founder.
		m.addHost()
		processes.Destroy(host)
		m.lost = append(m.lost, host)
	}
}

func (m *model) verify() {
	m.awaitSafe()
	hosts := m.live()
	processes.Destroy(append(m.owners, hosts[0])...)
	for owner, promised := range m.promised {
		recovered := m.recovered(owner, hosts[1])
		for id, want := range promised {
			target := m.t.TempDir()
			if recovered.Run("restore", id, "--target", target); !maps.Equal(want, rig.DescribeTree(m.t, filepath.Join(target, "photos"))) {
				m.t.Errorf("snapshot %s of %s came back different", id, owner.name)
			}
		}
		m.t.Logf("%d snapshots of %s restored", len(promised), owner.name)
	}
}
