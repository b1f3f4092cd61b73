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

func TestDrillsExitCodes(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	host, m := s.hosts[0], s.addOwner("laptop")
	m.Fails(1, "no snapshot to drill", "drill")
	m.Backup(makeFiles(t, 90, 2, 70<<10))
	if said := m.Run("drill", "--all"); !strings.Contains(said, "The drill passed: 4 files") {
		t.Error(said)
	}
	m.Fails(1, "would not come back without host-1", "drill", "--without", "host-1")
	m.Fails(1, "no such member", "drill", "--without", "nobody")

	for name := range host.Chunks("public") {
		flipBit(t, filepath.Join(host.home, "public", name))
	}
	m.Fails(1, "would not give back photos/"+secretName, "drill")
	if said := m.Run("status"); !strings.HasPrefix(said, "At risk") || !strings.Contains(said, "Last drill") {
		t.Error(said)
	}
	m.Run("repair")

	processes.Stop(host)
	m.Fails(4, "inconclusive", "drill")
	if status := m.Status(); !status.Safe || status.LastDrill.Outcome != api.DrillInconclusive {
		t.Errorf("%+v", status)
	}
}

func TestADaemonDrillsAndReplacesWhatAHostHasLost(t *testing.T) {
	s := newSwarm(t, 1, 1)
	host, m := s.hosts[0], s.addOwner("laptop")
	m.Backup(makeFiles(t, 91, 12, 70<<10))
	chunks := host.Chunks("public")
	for name := range chunks {
		must.Pass(t, os.Remove(filepath.Join(host.home, "public", name)))
	}
	m.Run("config", "set", "check_interval", "1s")
	processes.Serve(m)
	rig.Eventually(t, "a drill has passed", func() bool {
		status := m.Status()
		return status.Safe && status.LastDrill != nil && status.LastDrill.Outcome == api.DrillPassed
	})
	if got := len(host.Chunks("public")); got != len(chunks) {
		t.Errorf("the host has %d of %d chunks", got, len(chunks))
	}
}

func TestARemovalByNameSaysThatBackupsWillBeDeleted(t *testing.T) {
	s := newSwarm(t, 1, 1)
	s.addOwner("laptop")
	for _, flag := range []string{"--dry-run", "--quiet"} {
		if said := s.hosts[0].Run("member", "remove", "laptop", flag); !strings.Contains(said, "whole owner") || !strings.Contains(said, "30 days") {
			t.Errorf("with %s: %s", flag, said)
		}
	}
}
