package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestMain puts this very program on the PATH as kith, so every command in these
// tests is a process of its own.
func TestMain(m *testing.M) {
	// The tests mostly wait for their daemons, so more of them fit than there are cores.
	_ = flag.Set("test.parallel", "6")
	testscript.Main(m, map[string]func(){"kith": main})
}

// healing makes hosts check every second, and give up on a fellow after two.
var healing = []string{`check_interval = "1s"`, `away_grace = "2s"`}

// A machine runs the kith that TestMain has put on the PATH.
type machine struct {
	*processes.Machine
	t          testing.TB
	name, home string
}

func newMachine(t testing.TB, name string, settings ...string) *machine {
	m := processes.New(t, "kith", name, settings...)
	return &machine{m, t, name, m.Home}
}

// A swarm is some hosts, of which the first founded it.
type swarm struct {
	t          testing.TB
	hosts      []*machine
	invitation string
	settings   []string
}

func newSwarm(t *testing.T, hosts, copies int, settings ...string) *swarm {
	t.Parallel()
	return startSwarm(t, hosts, copies, settings...)
}

func startSwarm(t testing.TB, hosts, copies int, settings ...string) *swarm {
	founder := newMachine(t, "host-1", settings...)
	s := &swarm{t, []*machine{founder}, founder.Found(copies), settings}
	for range hosts - 1 {
		s.addHost()
	}
	return s
}

func (s *swarm) join(name string, args ...string) *machine {
	s.t.Helper()
	m := newMachine(s.t, name, s.settings...)
	m.Join(s.invitation, args...)
	return m
}

func (s *swarm) addHost(args ...string) *machine {
	s.t.Helper()
	m := s.join(fmt.Sprint("host-", len(s.hosts)+1), args...)
	processes.Serve(m)
	s.hosts = append(s.hosts, m)
	return m
}

// addOwner adds a member that hosts nothing and runs no daemon.
func (s *swarm) addOwner(name string, args ...string) *machine {
	s.t.Helper()
	return s.join(name, append(args, "--public", "0")...)
}

// recovered makes a new device of a machine's owner, by way of one member.
func (s *swarm) recovered(of, via *machine) *machine {
	s.t.Helper()
	m := newMachine(s.t, "new-"+of.name, s.settings...)
	m.Recover(of.Phrase, "--peer", via.Status().Addresses[0])
	return m
}

func total(sizes map[string]int64) (bytes int64) {
	for _, size := range sizes {
		bytes += size
	}
	return bytes
}

// allHave reports whether the hosts hold the given number of chunks, each k times.
func allHave(k, chunks int, hosts ...*machine) bool {
	copies := processes.Copies(hosts...)
	return len(copies) == chunks && !slices.ContainsFunc(slices.Collect(maps.Values(copies)), func(n int) bool { return n != k })
}

func wantCopies(t testing.TB, k int, hosts ...*machine) {
	t.Helper()
	if copies := processes.Copies(hosts...); len(copies) == 0 || !allHave(k, len(copies), hosts...) {
		t.Fatalf("want %d copies of each chunk, got %v", k, slices.Sorted(maps.Values(copies)))
	}
}

const (
	secretName    = "diary-of-a-tuesday.txt"
	secretContent = "nobody else is meant to read this sentence"
)

// makeFiles makes a folder called photos, with files that are each one chunk and a few small ones.
func makeFiles(t testing.TB, seed byte, files, size int) string {
	dir := filepath.Join(t.TempDir(), "photos")
	content := rig.Noise(seed, files*size)
	for i := range files {
		rig.Write(t, filepath.Join(dir, fmt.Sprintf("%02d/%03d.raw", i%3, i)), content[i*size:][:size])
	}
	// Noise on both sides keeps the sentence from being hidden by compression alone.
	rig.Write(t, filepath.Join(dir, secretName), slices.Concat(rig.Noise(seed+1, 9000), []byte(secretContent), rig.Noise(seed+2, 9000)))
	must.Pass(t, os.Symlink(secretName, filepath.Join(dir, "link")))
	return dir
}
