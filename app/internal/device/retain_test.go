package device

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/internal/must"
)

func TestEachFolderKeepsItsNewestSnapshotThatHostsHave(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, letters, films := f.join("laptop"), newFolder(t, "letters", 1, "a b"), newFolder(t, "films", 2, "a")
	m.addFolder(letters, 1)
	m.addFolder(films, 1)
	bothCopied := m.backUp().Snapshot

	// Room for a small change and listings, but for no film.
	f.hosts[0].set("public", fmt.Sprint(must.Get(f.hosts[0].public.Usage()).Bytes+30_000))
	fill(films, 3, "b")
	must.Do(os.WriteFile(filepath.Join(letters, "c"), []byte("c"), 0o600))
	lettersCopied := m.backUp().Snapshot
	fill(letters, 4, "d")
	m.backUp()
	fill(letters, 5, "e")
	newest := m.backUp().Snapshot
	if got := m.snapshots(); !slices.Equal(got, []string{bothCopied, lettersCopied, newest}) {
		t.Fatalf("it keeps %.8s, of %.8s, %.8s and %.8s", got, bothCopied, lettersCopied, newest)
	}
	m.on().wantVerdict(api.LocalOnly, api.ReasonHostsFull)
	f.heal()
	if !f.recover("new", m, f.hosts[0]).restores(bothCopied) {
		t.Error("the only snapshot with the film does not come back")
	}
}

func TestASuccessorKeepsTheOnlyWholeSnapshot(t *testing.T) {
	f := newFamily(t, 1, 1)
	old, docs := f.join("laptop"), newFolder(t, "docs", 1, "a b")
	old.addFolder(docs, 2)
	whole := old.backUp().Snapshot
	f.hosts[0].set("public", fmt.Sprint(must.Get(f.hosts[0].public.Usage()).Bytes+30_000))
	for seed := range byte(2) {
		fill(docs, 2+seed, "a b")
		old.backUp()
	}

	m := f.recover("new", old, f.hosts[0])
	must.Get(m.remove(api.MemberRequest{Member: "laptop"}))
	m.wantVerdict(api.AtRisk, api.ReasonDataMissing)
	f.hosts[0].set("public", "1 GB")
	m.addFolder(fill(docs, 9, "a b"), 2)
	for range 3 {
		m.backUp()
	}
	f.heal()
	if got := m.snapshots(); len(got) != 3 || got[0] != whole || !m.restores(whole) {
		t.Errorf("it keeps %.8s, and the whole one was %.8s", got, whole)
	}
	m.wantVerdict(api.Safe) // The broken ones have aged out.
}

func TestAddingAFolderOrChangingItsScheduleFreezesNoSnapshot(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, a, b := f.join("laptop"), newFolder(t, "a", 1, "x"), newFolder(t, "b", 2, "x")
	m.addFolder(a, 1)
	m.backUp()
	m.addFolder(b, 1)
	if latest := m.backUp(); !slices.Equal(m.snapshots(), latest.Snapshots) {
		t.Fatalf("with a folder added, it keeps %.8s", m.snapshots())
	}
	m.edit(func(file settings.File) (settings.File, error) {
		return file.PutFolder(api.Folder{Path: api.Text(b), Schedule: "1h", Keep: api.Keep{Last: 1}})
	})
	if latest := m.backUp(); len(latest.Snapshots) != 2 || !slices.Equal(m.snapshots(), latest.Snapshots) {
		t.Fatalf("with the folders apart, it keeps %.8s", m.snapshots())
	}
}

func TestASuddenChangeIsToldAndHeldUntilItIsAccepted(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, docs := f.join("laptop"), t.TempDir()
	writeAll := func(content string) {
		for i := range 100 {
			must.Do(os.WriteFile(filepath.Join(docs, fmt.Sprint(i)), fmt.Append(nil, content, i), 0o600))
		}
	}
	writeAll("plain")
	m.addFolder(docs, 1)
	before := m.backUp().Snapshot
	writeAll("encrypted")
	m.backUp()
	if told := wantReason(t, m.told, api.ReasonSuddenChange); told.Snapshot != before || told.Count != 100 {
		t.Errorf("it said %+v", told)
	}
	m.on().backUp()
	must.Get(m.Forgetter.Forget(t.Context(), api.ForgetRequest{Keep: api.Keep{Last: 1}}, m.report))
	if m.wantVerdict(api.Safe, api.ReasonSuddenChange); m.snapshots()[0] != before {
		t.Fatal("the snapshot from before is gone")
	}

	if _, err := m.Forgetter.Accept(t.Context(), api.AcceptRequest{Paths: []api.Text{"/elsewhere"}}, m.report); api.CodeOf(err) != api.NotFound {
		t.Errorf("accepting another folder: %v", err)
	}
	must.Get(m.Forgetter.Accept(t.Context(), api.AcceptRequest{Paths: []api.Text{api.Text(docs)}}, m.report))
	if latest := m.backUp(); !slices.Equal(m.snapshots(), latest.Snapshots) {
		t.Errorf("once accepted, it keeps %.8s", m.snapshots())
	}
}

func TestAFolderThatGaveNoFilesIsNotSafe(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, empty := f.join("laptop"), t.TempDir()
	m.addFolder(newFolder(t, "docs", 1, "a"), 0)
	m.addFolder(empty, 0)
	if result := m.backUp(); result.Verdict != api.NoBackup {
		t.Errorf("the backup ended with: %s", result.Summary)
	}
	m.wantVerdict(api.NoBackup, api.ReasonFolderEmpty)
	must.Get(m.Forgetter.Accept(t.Context(), api.AcceptRequest{}, m.report))
	m.backUp()
	m.wantVerdict(api.Safe)
}

func TestAOneOffBackupWithExcludesDoesNotDisplaceTheFullOne(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, photos := f.join("laptop"), newFolder(t, "photos", 1, "a.jpg b.txt")
	m.addFolder(photos, 1)
	full := m.backUp().Snapshot
	must.Get(m.Backups.Backup(t.Context(), api.BackupRequest{Paths: []api.Text{api.Text(photos)}, Exclude: []api.Text{"*.jpg"}}, nil, m.report))
	must.Get(m.Forgetter.Forget(t.Context(), api.ForgetRequest{}, m.report))
	if !slices.Contains(m.snapshots(), full) {
		t.Fatal("the only snapshot with the photo is gone")
	}
	if latest := m.backUp(); !slices.Equal(m.snapshots(), latest.Snapshots) {
		t.Errorf("after another full one, it keeps %.8s", m.snapshots())
	}
}
