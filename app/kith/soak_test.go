package main

import (
	"flag"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

var soakSeed = flag.Uint64("soak.seed", 0, "the seed of the soak's commands and faults")

// keptInSoak is how many safe snapshots each owner keeps, so that the data stays the same size.
const keptInSoak = 4

// A soak is a model whose commands and faults all come at once. Of three copies, a round
// spoils at most one and takes at most one more away, so every command has to work.
type soak struct {
	*model
	// The first host and the second owner run one daemon from start to end.
	veterans []*machine
	restores int
}

func newSoak(t testing.TB) *soak {
	m := newModel(startSwarm(t, 5, 3, restless...), *soakSeed)
	processes.Serve(m.owners[1])
	return &soak{model: m, veterans: []*machine{m.hosts[0], m.owners[1]}}
}

func TestSoak(t *testing.T) {
	long.Only(t)
	t.Parallel()
	s := newSoak(t)
	for range 3 {
		s.round()
	}
	s.verify()
}

// BenchmarkSoak plays a round for each iteration, and watches what the veterans hold.
func BenchmarkSoak(b *testing.B) {
	s := newSoak(b)
	var watches []*watch
	for _, veteran := range s.veterans {
		watches = append(watches, newWatch(veteran))
	}
	for b.Loop() {
		s.round()
		for _, w := range watches {
			w.sample()
		}
	}
	for _, w := range watches {
		w.wantFlat(b)
	}
	b.Logf("%d restores under way, %d hosts lost for good", s.restores, len(s.lost))
	s.verify()
}

func pick[T any](s *soak, from []T) T { return from[s.random.IntN(len(from))] }

func (s *soak) round() {
	s.change()
	mortal := s.live()[1:]
	s.spoilChunks(pick(s, s.live()), "public")
	s.spoilChunks(pick(s, s.owners), "private")

	waits := s.startCommands(s.owners[1])
	election := pick(s, s.veterans).Start("elect")
	// With no daemon, other commands could be guests of the backup, and would end with it.
	s.killDuring(s.owners[0].Start("backup", s.files), nil)
	waits = append(waits, s.startCommands(s.owners[0])...)
	victim := pick(s, mortal)
	if time.Sleep(time.Duration(s.random.IntN(500)) * time.Millisecond); s.random.IntN(3) == 0 {
		processes.Stop(victim)
	} else {
		victim.Kill()
	}
	if s.random.IntN(2) == 0 { // Otherwise it stays away until the commands have ended.
		processes.Serve(victim)
	}
	for _, wait := range waits {
		wait()
	}
	election.Expect(s.t, 0)

	if victim.Daemon == nil && s.random.IntN(4) == 0 {
		rig.Write(s.t, filepath.Join(victim.home, "public.db"), rig.Noise(1, 1<<16))
	}
	if s.random.IntN(25) == 0 {
		s.lose(pick(s, mortal))
	}
	s.awaitSafe()
}

// startCommands starts a backup, a restore, a forget and some questions, and returns
// for each a function that waits for it and judges it.
func (s *soak) startCommands(owner *machine) (waits []func()) {
	promised := s.promised[owner]
	succeeds := func(args ...string) {
		p := owner.Start(args...)
		waits = append(waits, func() { p.Expect(s.t, 0) })
	}
	if len(promised) > keptInSoak {
		unwanted := []string{"forget"}
		delete(promised, pick(s, slices.Sorted(maps.Keys(promised))))
		for _, snapshot := range processes.Ask[[]api.Snapshot](owner, 0, "snapshots") {
			if promised[snapshot.ID] == nil {
				unwanted = append(unwanted, snapshot.ID)
			}
		}
		succeeds(unwanted...)
	}
	backup := owner.Start("backup", s.files, "--json")
	waits = append(waits, func() { s.believe(owner, backup) })
	id := pick(s, slices.Sorted(maps.Keys(promised)))
	target := filepath.Join(filepath.Dir(owner.home), "restored")
	succeeds("status")
	succeeds("ls", id)
	succeeds("restore", id, "--target", target)
	return append(waits, func() {
		if s.restores++; !maps.Equal(promised[id], rig.DescribeTree(s.t, filepath.Join(target, "photos"))) {
			s.t.Fatalf("snapshot %s of %s came back different", id, owner.name)
		}
		must.Pass(s.t, os.RemoveAll(target))
	})
}

func (s *soak) spoilChunks(m *machine, space string) {
	names := slices.Sorted(maps.Keys(m.Chunks(space)))
	for range min(2, len(names)) {
		path := filepath.Join(m.home, space, pick(s, names))
		// Each fails if an election has just pruned the chunk.
		switch s.random.IntN(3) {
		case 0:
			_ = os.Remove(path)
		case 1:
			_ = os.Truncate(path, 10)
		default:
			if file, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
				_, _ = file.WriteAt([]byte("rot"), 5)
				must.Pass(s.t, file.Close())
			}
		}
	}
}

// A watch reads what a daemon holds from its metrics.
type watch struct {
	name    string
	get     func(path string) (int, string)
	samples map[string][]float64
}

func newWatch(m *machine) *watch {
	w := &watch{m.name, m.offerMetrics(), map[string][]float64{}}
	rig.Eventually(m.t, m.name+" offers metrics", func() bool {
		code, _ := w.get("/metrics")
		return code == http.StatusOK
	})
	return w
}

var watched = []string{"go_goroutines", "process_open_fds", "go_memstats_next_gc_bytes", "process_resident_memory_bytes"}

func (w *watch) sample() {
	_, page := w.get("/metrics")
	for line := range strings.Lines(page) {
		var name string
		var value float64
		if _, err := fmt.Sscan(line, &name, &value); err == nil && slices.Contains(watched, name) {
			w.samples[name] = append(w.samples[name], value)
		}
	}
}

// wantFlat compares the medians of the second and the last quarter. The first is a warm-up.
func (w *watch) wantFlat(b *testing.B) {
	median := func(of []float64) float64 { return slices.Sorted(slices.Values(of))[len(of)/2] }
	for _, name := range watched {
		all := w.samples[name]
		quarter := len(all) / 4
		if quarter < 10 {
			b.Fatalf("%d samples of %s show no trend: run with -benchtime 40x or more", len(all), name)
		}
		early, late := median(all[quarter:2*quarter]), median(all[len(all)-quarter:])
		if b.Logf("%s, %s: %.0f, then %.0f", w.name, name, early, late); late > 1.25*early {
			b.Errorf("%s grows in %s", name, w.name)
		}
	}
}
