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
)

// attemptOnce restarts the machine, and has it make the daemon's first attempt.
func (m *machine) attemptOnce() []api.BackgroundRestore {
	m.on()
	ctx, cancel := context.WithCancel(m.t.Context())
	defer cancel()
	m.Restorer.ServeBackground(ctx, m.report, cancel)
	return m.status().Restores
}

func TestADaemonRestoresFromHostsThatAreNeverOnTogether(t *testing.T) {
	f := newFamily(t, 1, 2)
	old := f.join("laptop")
	films := fill(old.inHome("films"), 1, "a b c d e f g h")
	film := make([]byte, 24<<20)
	must.Get(rand.NewChaCha8([32]byte{}).Read(film))
	must.Do(os.WriteFile(filepath.Join(films, "long"), film, 0o600))
	old.addFolder(films, 0)
	old.backUp()
	first, second := f.hosts[0], f.hosts[1]
	if len(first.hostedFiles()) == 0 || len(second.hostedFiles()) == 0 {
		t.Fatal("one host has all")
	}
	second.off()

	m, _ := f.replace("new", old)
	m.restoreEverything(api.RestoreRequest{Background: true})
	if jobs := m.attemptOnce(); len(jobs) != 1 || !slices.Contains(jobs[0].Result.WaitingFor, "host-2") || jobs[0].Result.TotalFiles != 9 || len(m.due()) > 0 {
		t.Fatalf("%+v", jobs)
	}
	wantReason(t, m.status().Reasons, api.ReasonRestorePending)
	m.accept()
	wantReason(t, m.status().Reasons, api.ReasonFolderUnrestored)

	// Each host is on just once.
	first.off()
	second.on()
	if jobs := m.attemptOnce(); len(jobs) > 0 {
		t.Fatalf("%+v", jobs)
	}
	wantSameFiles(t, films, m.inHome("films"))
	if left, _ := os.ReadDir(m.dir.Path(stashFolder)); len(m.due()) != 1 || len(left) > 0 {
		t.Fatalf("due: %q; left in the stash: %v", m.due(), left)
	}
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
