package device

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

// attemptOnce restarts the machine, and has it make the daemon's first attempt.
func (m *machine) attemptOnce() []api.BackgroundRestore {
	m.on()
	ctx, cancel := context.WithCancel(m.t.Context())
	defer cancel()
	m.Restorer.ServeBackground(ctx, m.report, cancel)
	return m.status().Restores
}

// splitFilms backs up a folder with one copy on two hosts, so that each has a part of its long file.
func splitFilms(t *testing.T) (f *family, old *machine) {
	f = newFamily(t, 1, 2)
	old = f.join("laptop")
	film := make([]byte, 24<<20)
	must.Get(rand.NewChaCha8([32]byte{}).Read(film))
	must.Do(os.WriteFile(filepath.Join(fill(old.inHome("films"), 1, "a b c d e f g h"), "long"), film, 0o600))
	old.addFolder(old.inHome("films"), 0)
	old.backUp()
	if len(f.hosts[0].hostedFiles()) == 0 || len(f.hosts[1].hostedFiles()) == 0 {
		t.Fatal("one host has all")
	}
	return f, old
}

// swapHosts switches off the host that is on, and then the other on.
func (f *family) swapHosts() {
	f.hosts[0].off()
	f.hosts[1].on()
	slices.Reverse(f.hosts)
}

func TestADaemonRestoresFromHostsThatAreEachOnJustOnce(t *testing.T) {
	f, old := splitFilms(t)
	f.hosts[1].off()
	for _, name := range []string{"new", "newer"} { // In one of the two orders, the listing comes last.
		m, _ := f.replace(name, old)
		m.restoreEverything(api.RestoreRequest{Background: true})
		jobs := m.attemptOnce()
		if len(jobs) != 1 || !slices.Contains(jobs[0].Result.WaitingFor, api.Text(f.hosts[1].config().Name)) || jobs[0].Result.TotalFiles != 9 || len(m.due()) > 0 {
			t.Fatalf("%+v", jobs)
		}
		wantReason(t, m.status().Reasons, api.ReasonRestorePending)
		m.accept()
		wantReason(t, m.status().Reasons, api.ReasonFolderUnrestored)

		f.swapHosts()
		if jobs := m.attemptOnce(); len(jobs) > 0 {
			t.Fatalf("%+v", jobs)
		}
		wantSameFiles(t, old.inHome("films"), m.inHome("films"))
		if left, _ := os.ReadDir(m.dir.Path(stashFolder)); len(m.due()) != 1 || len(left) > 0 {
			t.Fatalf("due: %q; left in the stash: %v", m.due(), left)
		}
		m.off()
	}
}

func TestADaemonPutsAFileTogetherFromHostsThatAreNeverOnTogether(t *testing.T) {
	f, old := splitFilms(t)
	f.hosts[1].off()
	m, target := f.recover("new", old, f.hosts[0]), t.TempDir()
	must.Get(m.Restorer.Restore(t.Context(), api.RestoreRequest{Snapshot: "latest", Paths: []api.Text{"films/long"}, Target: api.Text(target), Background: true}, m.report))
	for round := 0; len(m.attemptOnce()) > 0; round++ {
		if round == 6 { // Each level of the listing can take a round.
			t.Fatalf("%+v", m.status().Restores)
		}
		f.swapHosts()
	}
	if rig.Read(filepath.Join(target, "films", "long")) != rig.Read(old.inHome("films/long")) {
		t.Error("the file differs")
	}
}

func TestADaemonGivesWayToARestoreThatAUserWaitsFor(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, target := f.join("laptop"), t.TempDir()
	m.backUp(fill(m.inHome("docs"), 1, "a"))
	m.restoreEverything(api.RestoreRequest{Target: api.Text(target), Background: true})
	resume := m.Restorer.running.interrupt()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	attempts := 0
	m.Restorer.ServeBackground(ctx, m.report, func() {
		attempts++
		if restored := exists(filepath.Join(target, "docs", "a")); restored != (attempts == 2) {
			t.Errorf("after attempt %d, restored: %v", attempts, restored)
		}
		if attempts == 1 {
			resume()
		} else {
			cancel()
		}
	})
}

func TestADaemonOverwritesNothingThatHasChangedSinceItWasAsked(t *testing.T) {
	f := newFamily(t, 1, 1)
	m := f.join("laptop", "private", "0")
	docs := fill(m.inHome("docs"), 1, "ruined edited")
	m.addFolder(docs, 0)
	m.backUp()
	good := must.Get(os.ReadFile(filepath.Join(docs, "ruined")))
	fill(docs, 2, "ruined edited")
	f.hosts[0].off()
	m.on().restoreEverything(api.RestoreRequest{Background: true, Overwrite: true})
	m.attemptOnce()
	wantReason(t, m.status().Reasons, api.ReasonFolderUnrestored) // A half-restored folder is not backed up.

	must.Do(os.WriteFile(filepath.Join(docs, "edited"), []byte("newer work"), 0o600))
	f.hosts[0].on()
	jobs := m.attemptOnce()
	if got := must.Get(os.ReadFile(filepath.Join(docs, "edited"))); string(got) != "newer work" || !slices.Equal(must.Get(os.ReadFile(filepath.Join(docs, "ruined"))), good) {
		t.Fatalf("%+v", jobs)
	}
	if left := wantReason(t, m.wantVerdict(api.Safe).Reasons, api.ReasonRestoreIncomplete); left.Total != 1 {
		t.Errorf("%+v", left)
	}
	if ended := must.Get(m.Restorer.CancelBackground(t.Context(), api.None{}, m.report)); len(ended) != 1 || len(m.status().Restores) > 0 {
		t.Errorf("%+v", ended)
	}
}

func TestAFileThatAPowerCutLeftEmptyKeepsItsFolderWaiting(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	old.addFolder(fill(old.inHome("docs"), 1, "a b"), 0)
	old.backUp()
	m, _ := f.replace("new", old)
	must.Do(os.WriteFile(filepath.Join(fill(m.inHome("docs"), 1, ""), "a"), nil, 0o600))
	if result := m.restoreEverything(api.RestoreRequest{}); result.Differing != 1 || len(m.due()) > 0 {
		t.Fatalf("%+v", result)
	}
	fill(m.inHome("docs"), 2, "a") // Work of the user's own does not.
	if result := m.restoreEverything(api.RestoreRequest{}); result.Differing != 1 || len(m.due()) != 1 {
		t.Fatalf("%+v", result)
	}
}
