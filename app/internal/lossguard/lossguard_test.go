package lossguard

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"kith/app/api"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/must"
)

const day = 24 * time.Hour

// memory is a space for real snapshots.
type memory struct{ chunks sync.Map }

func (m *memory) Keep(id crypto.ID) (bool, error) {
	_, kept := m.chunks.Load(id)
	return kept, nil
}

func (m *memory) Put(_ context.Context, chunk crypto.Chunk, _ bool) error {
	m.chunks.Store(chunk.ID(), slices.Clone(chunk.Bytes()))
	return nil
}

func (m *memory) Get(_ context.Context, id crypto.ID) (crypto.Chunk, error) {
	sealed, _ := m.chunks.Load(id)
	return crypto.Verify(id, slices.Clone(sealed.([]byte)))
}

// A watched is one folder under the guard, with a clock and a table of mounts of its own.
type watched struct {
	State
	t          *testing.T
	dir        string
	space      memory
	kept       []catalog.Snapshot
	now        time.Time
	mounted    []string
	unreadable bool
	omitted    []string
}

func watch(t *testing.T) *watched {
	return &watched{t: t, dir: resolve(t.TempDir()), now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), mounted: []string{"/"}}
}

func (w *watched) write(folder string, files int, content string) {
	must.Pass(w.t, os.MkdirAll(filepath.Join(w.dir, folder), 0o700))
	for i := range files {
		must.Pass(w.t, os.WriteFile(filepath.Join(w.dir, folder, fmt.Sprint(i)), fmt.Append(nil, content, folder, i), 0o600))
	}
}

func (w *watched) open(ctx context.Context, s catalog.Snapshot) (*backup.Snapshot, error) {
	var root backup.Root
	if must.Pass(w.t, root.UnmarshalBinary(s.Root)); w.unreadable {
		return nil, errors.New("its host is away")
	}
	return backup.Open(ctx, &w.space, root)
}

// backUp takes a snapshot a day after the last, and returns its ID.
func (w *watched) backUp() string {
	w.now = w.now.Add(day)
	saved, err := backup.Save(w.t.Context(), &w.space, backup.SaveOptions{Paths: []string{w.dir},
		Secrets: backup.Secrets{Convergence: crypto.Secret{1}, Owner: crypto.Secret{2}}})
	must.Pass(w.t, err)
	s := catalog.Snapshot{ID: catalog.RecordID{byte(len(w.kept) + 1)}, Number: uint64(len(w.kept) + 1)}
	s.UnixNano, s.Paths, s.Files = w.now.UnixNano(), [][]byte{[]byte(w.dir)}, saved.Files
	s.Root, err = saved.Root.MarshalBinary()
	must.Pass(w.t, err)
	w.kept = append(w.kept, s)
	w.Examine(w.t.Context(), w.kept, w.open, Moment{Now: w.now, Mounted: w.mounted}, &Backup{Snapshot: s.ID, Mounted: w.mounted, Omitted: w.omitted, OmittedInFull: true})
	return s.ID.String()
}

func (w *watched) want(held string, codes ...api.ReasonCode) {
	w.t.Helper()
	var got []api.ReasonCode
	for _, loss := range w.Losses(w.kept, w.now) {
		got = append(got, loss.Code)
	}
	holds := w.Held(w.kept, w.now)
	if !slices.Equal(got, codes) || held == "" && len(holds) > 0 || held != "" && (len(holds) != 1 || !holds[held]) {
		w.t.Fatalf("the losses are %v, and it holds %v", got, holds)
	}
}

func TestOverHalfAndAtLeastAHundred(t *testing.T) {
	for _, c := range []struct {
		stay, removed, rewritten int
		sudden                   bool
	}{{0, 99, 0, false}, {0, 100, 0, true}, {100, 100, 0, false}, {100, 101, 0, true}, {1, 0, 100, true}, {90, 50, 50, true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			w := watch(t)
			w.write("stay", c.stay, "")
			w.write("removed", c.removed, "")
			w.write("rewritten", c.rewritten, "")
			before := w.backUp()
			must.Pass(w.t, os.RemoveAll(filepath.Join(w.dir, "removed")))
			w.write("stay", c.stay, "") // A new time alone is no change.
			w.write("rewritten", c.rewritten, "encrypted")
			w.write("added", 5, "")
			if w.backUp(); c.sudden {
				w.want(before, api.ReasonSuddenChange)
			} else {
				w.want("")
			}
		})
	}
}

func rewritten(t *testing.T) (w *watched, before string) {
	w = watch(t)
	w.write("photos", 100, "")
	before = w.backUp()
	w.write("photos", 100, "encrypted")
	return w, before
}

func TestAHoldLastsThirtyDays(t *testing.T) {
	w, before := rewritten(t)
	for range 31 {
		w.backUp()
		w.want(before, api.ReasonSuddenChange)
	}
	w.backUp()
	w.want("")
}

func TestAClockThatJumpsDoesNotEndAHold(t *testing.T) {
	w, before := rewritten(t)
	w.backUp()
	w.now = w.now.AddDate(5, 0, 0)
	w.backUp()
	w.want(before, api.ReasonSuddenChange)
}

func TestASuddenChangeIsFoundAgainWithoutTheState(t *testing.T) {
	w, before := rewritten(t)
	w.backUp()
	w.State = State{} // As on a device that has taken over.
	w.backUp()
	w.want(before, api.ReasonSuddenChange)
}

func TestWhatCannotBeComparedIsHeldUntilItCan(t *testing.T) {
	w, before := rewritten(t)
	w.unreadable = true
	w.backUp()
	w.want(before)
	w.unreadable = false
	w.backUp()
	w.want(before, api.ReasonSuddenChange)
}

func TestADiskBelowTheFolder(t *testing.T) {
	w := watch(t)
	w.write("notes", 9, "")
	w.write("photos", 2, "")
	w.write("stick", 0, "")
	withDisks := []string{"/", filepath.Join(w.dir, "photos"), filepath.Join(w.dir, "stick")}
	w.mounted = withDisks
	before := w.backUp()

	must.Pass(w.t, os.RemoveAll(filepath.Join(w.dir, "photos")))
	w.mounted = withDisks[:1]
	w.backUp()
	w.backUp()
	w.want(before, api.ReasonDiskUnmounted) // The stick had no files to lose.

	w.write("photos", 2, "")
	w.mounted = withDisks
	w.backUp()
	w.want(before)
}

func TestTheDiskThatTheFolderIsOn(t *testing.T) {
	w := watch(t)
	w.write("photos", 9, "")
	w.mounted = []string{"/", filepath.Dir(w.dir)}
	before := w.backUp()
	must.Pass(w.t, os.RemoveAll(filepath.Join(w.dir, "photos")))
	w.write("left under the mount point", 1, "")
	w.mounted = w.mounted[:1]
	w.backUp()
	w.want(before, api.ReasonDiskUnmounted)
}

func TestAnotherDiskInTheSamePlace(t *testing.T) {
	w := watch(t)
	w.write("notes", 9, "")
	w.write("usb/photos", 3, "")
	w.mounted = []string{"/", filepath.Join(w.dir, "usb")}
	w.backUp()
	must.Pass(w.t, os.Remove(filepath.Join(w.dir, "usb/photos/0")))
	before := w.backUp()
	w.want("")
	must.Pass(w.t, os.RemoveAll(filepath.Join(w.dir, "usb/photos")))
	w.write("usb/music", 1, "")
	w.backUp()
	w.want(before, api.ReasonSuddenChange)
}

func TestTheLastSnapshotOfAFileIsKeptWhileThatCannotBeRead(t *testing.T) {
	w := watch(t)
	w.write("docs", 2, "")
	thesis, locked := filepath.Join(w.dir, "docs/1"), filepath.Join(w.dir, "never read")
	w.omitted = []string{locked}
	w.backUp()
	before := w.backUp()
	w.want("")

	must.Pass(w.t, os.Remove(thesis)) // So it is missing from the snapshots, as a skipped file is.
	w.omitted = []string{locked, thesis}
	for range 40 {
		w.backUp()
	}
	w.want(before)

	w.write("docs", 2, "")
	w.omitted = []string{locked}
	w.backUp()
	w.want("")
}

// omit makes the files of a folder, from one number up to another, seem unreadable to the next backup.
func (w *watched) omit(folder string, from, to int) {
	w.omitted = nil
	for i := from; i < to; i++ {
		path := filepath.Join(w.dir, folder, fmt.Sprint(i))
		must.Pass(w.t, os.RemoveAll(path))
		w.omitted = append(w.omitted, path)
	}
}

func TestASnapshotIsKeptForMoreOmittedPathsThanAreNamed(t *testing.T) {
	w := watch(t)
	w.write("docs", 3*maxOmitted, "a")
	whole := w.backUp()
	w.omit("docs", 0, maxOmitted+1)
	w.backUp()
	w.write("docs", maxOmitted, "a")
	w.omit("docs", maxOmitted, maxOmitted+1)
	w.backUp()
	w.want(whole)

	w.write("docs", maxOmitted+1, "a")
	w.omitted = nil
	w.backUp()
	w.want("")
}

func TestAnOmissionIsKeptThoughItsSnapshotCannotBeExaminedAtOnce(t *testing.T) {
	w := watch(t)
	w.write("docs", 3, "a")
	whole := w.backUp()
	w.omit("docs", 0, 1)
	w.unreadable = true
	w.backUp()
	w.unreadable = false
	w.backUp()
	w.want(whole)
}
