package device

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/internal/must"
)

func (m *machine) wantDrill(req api.DrillRequest, outcome api.DrillOutcome) api.DrillResult {
	m.t.Helper()
	result := must.Get(m.Drills.Drill(m.t.Context(), req, m.report))
	if result.Outcome != outcome {
		m.t.Fatalf("want %s, got %+v", outcome, result)
	}
	return result
}

func namedBy(result api.DrillResult) (paths []string) {
	for _, damage := range result.Damage {
		for _, file := range damage.Files {
			paths = append(paths, string(file.Path))
		}
	}
	return paths
}

// rot overwrites those of a host's chunks that match, and leaves their sizes as they are.
func (m *machine) rot(match func(size int64) bool) {
	for _, path := range m.hostedFiles() {
		if size := must.Get(os.Stat(path)).Size(); match(size) {
			must.Do(os.WriteFile(path, make([]byte, size), 0o600))
		}
	}
}

func isData(size int64) bool    { return size > 70<<10 }
func isListing(size int64) bool { return !isData(size) }

func TestADrillNamesWhatWouldNotComeBackAndHasItRepaired(t *testing.T) {
	for name, harm := range map[string]func(m, host *machine){
		"the data has rotted":      func(_, host *machine) { host.rot(isData) },
		"the listings have rotted": func(_, host *machine) { host.rot(isListing) },
		"the catalog has rotted": func(m, host *machine) {
			for _, path := range must.Get(filepath.Glob(host.dir.Path("catalogs", m.keys.ID().String(), "*"))) {
				must.Do(os.WriteFile(path, []byte("rot"), 0o600))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFamily(t, 1, 1)
			m := f.join("laptop")
			m.backUp(newFolder(t, "docs", 1, "a b"))
			if result := m.wantDrill(api.DrillRequest{}, api.DrillPassed); result.Files != 2 {
				t.Errorf("%+v", result)
			}
			harm(m, f.hosts[0]) // The private space is whole, and must not help.
			if got := namedBy(m.wantDrill(api.DrillRequest{}, api.DrillFailed)); !slices.Equal(got, []string{"docs/a", "docs/b"}) {
				t.Errorf("it names %q", got)
			}
			if s := m.on().wantVerdict(api.AtRisk, api.ReasonDrillFailed); s.LastDrill.Outcome != api.DrillFailed {
				t.Errorf("status shows %+v", s.LastDrill)
			}
			if !f.recover("new", m, f.hosts[0]).restores("latest") {
				t.Error("the drill did not repair it")
			}
			must.Get(m.on().Sender.Push(t.Context(), api.None{}, m.report))
			if s := m.wantVerdict(api.Safe); s.LastDrill.Outcome != api.DrillPassed {
				t.Errorf("Safe, after %+v", s.LastDrill)
			}
		})
	}
}

func TestAHostThatIsAsleepMakesADrillInconclusiveUntilItsGraceEnds(t *testing.T) {
	f := newFamily(t, 1, 1)
	m := f.join("laptop")
	m.backUp(newFolder(t, "docs", 1, "a b"))
	f.hosts[0].off()
	if result := m.on().wantDrill(api.DrillRequest{}, api.DrillInconclusive); !slices.Equal(result.WaitingFor, []api.Text{"host-1"}) {
		t.Errorf("%+v", result)
	}
	m.wantVerdict(api.Safe)
	m.Settings().AwayGrace = time.Nanosecond
	must.Do(m.Apply(m.Settings()))
	m.wantDrill(api.DrillRequest{}, api.DrillFailed)
}

func TestADrillWithoutAHostChangesNothing(t *testing.T) {
	f := newFamily(t, 2, 2)
	m := f.join("laptop")
	m.backUp(newFolder(t, "docs", 1, "a b"))
	m.wantDrill(api.DrillRequest{Without: []api.Text{"host-1"}}, api.DrillPassed)
	m.wantDrill(api.DrillRequest{Without: []api.Text{"host-1", "host-2"}}, api.DrillFailed)
	if s := m.wantVerdict(api.Safe); s.LastDrill != nil {
		t.Errorf("status shows %+v", s.LastDrill)
	}
}

func TestADrillDoesNotUseTheDevicesOwnPublicSpace(t *testing.T) {
	f := newFamily(t, 2, 2)
	m, docs := f.hosts[0], newFolder(t, "docs", 1, "a")
	f.join("laptop").backUp(docs) // So both hosts have the file's chunk.
	m.backUp(docs)
	f.hosts[1].rot(isData)
	m.wantDrill(api.DrillRequest{}, api.DrillFailed)
}

func TestOnlyAFullDrillReadsOlderSnapshots(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, docs := f.join("laptop"), newFolder(t, "docs", 1, "a")
	older := m.backUp(docs).Snapshot
	olderChunks := f.hosts[0].hostedFiles()
	m.backUp(fill(docs, 2, "a"))
	for _, path := range olderChunks {
		if size := must.Get(os.Stat(path)).Size(); isData(size) {
			must.Do(os.WriteFile(path, make([]byte, size), 0o600))
		}
	}
	m.wantDrill(api.DrillRequest{}, api.DrillPassed)
	if result := m.wantDrill(api.DrillRequest{All: true}, api.DrillFailed); len(result.Damage) != 1 || result.Damage[0].Snapshot != older {
		t.Errorf("%+v", result)
	}
}

func TestTheDaemonDrillsWeekly(t *testing.T) {
	f := newFamily(t, 1, 2)
	m := f.hosts[0]
	m.backUp(newFolder(t, "docs", 1, "a"))
	drillsAfter := func(age time.Duration) bool {
		m.journal.remember(func(c *journal.Contents) {
			c.Drills.Last = &api.DrillResult{Outcome: api.DrillPassed, Time: time.Now().Add(-age)}
		})
		must.Get(m.Sender.PushInBackground(t.Context(), true, m.report))
		return m.status().LastDrill.Files > 0
	}
	if drillsAfter(6*24*time.Hour) || !drillsAfter(8*24*time.Hour) {
		t.Error("it did not drill after a week, or did before")
	}
}
