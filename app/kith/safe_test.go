package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/must"
)

func TestDrillsExitCodes(t *testing.T) {
	s := newSwarm(t, 1, 1)
	host, m := s.hosts[0], s.addOwner("laptop")
	m.fails(1, "no snapshot to drill", "drill")
	m.backup(makeFiles(t, 90, 2, 70<<10))
	if said := m.run("drill", "--all"); !strings.Contains(said, "The drill passed: 4 files") {
		t.Error(said)
	}
	m.fails(1, "would not come back without host-1", "drill", "--without", "host-1")
	m.fails(1, "no such member", "drill", "--without", "nobody")

	for name := range host.chunks("public") {
		flipBit(t, filepath.Join(host.home, "public", name))
	}
	m.fails(1, "would not give back photos/"+secretName, "drill")
	if said := m.run("status"); !strings.HasPrefix(said, "At risk") || !strings.Contains(said, "Last drill") {
		t.Error(said)
	}
	m.run("repair")

	stop(host)
	m.fails(4, "inconclusive", "drill")
	if status := m.status(); !status.Safe || status.LastDrill.Outcome != api.DrillInconclusive {
		t.Errorf("%+v", status)
	}
}

func TestADaemonDrillsAndReplacesWhatAHostHasLost(t *testing.T) {
	s := newSwarm(t, 1, 1)
	host, m := s.hosts[0], s.addOwner("laptop")
	m.backup(makeFiles(t, 91, 12, 70<<10))
	chunks := host.chunks("public")
	for name := range chunks {
		must.Pass(t, os.Remove(filepath.Join(host.home, "public", name)))
	}
	m.run("config", "set", "check_interval", "1s")
	serve(m)
	eventually(t, "a drill has passed", func() bool {
		status := m.status()
		return status.Safe && status.LastDrill != nil && status.LastDrill.Outcome == api.DrillPassed
	})
	if got := len(host.chunks("public")); got != len(chunks) {
		t.Errorf("the host has %d of %d chunks", got, len(chunks))
	}
}

func TestARemovalByNameSaysThatBackupsWillBeDeleted(t *testing.T) {
	s := newSwarm(t, 1, 1)
	s.addOwner("laptop")
	for _, flag := range []string{"--dry-run", "--quiet"} {
		if said := s.hosts[0].run("member", "remove", "laptop", flag); !strings.Contains(said, "whole owner") || !strings.Contains(said, "30 days") {
			t.Errorf("with %s: %s", flag, said)
		}
	}
}
