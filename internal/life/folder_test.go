//go:build life

package life

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"kith/app/api"
	"kith/internal/must"
)

// A person has a phrase, and one machine at a time.
type person struct {
	phraseFile string
	folders    []*folder
	// lost are the person's destroyed machines that the present one has yet to take over from.
	lost []*machine
	// whole has the IDs of the snapshots that have been restored from the hosts, since
	// the story last destroyed any copies.
	whole map[string]bool
}

// A care is what the person expects of kith for a folder.
type care int

const (
	// abandoned: the present machine has no part in the folder, or the person has accepted that it is not backed up.
	abandoned care = iota
	// inherited: the present machine has taken its snapshots over.
	inherited
	// configured: the present machine backs it up.
	configured
)

// A folder is one that a person has chosen to keep, with all that it has ever held.
type folder struct {
	path string
	// schedule is as kith takes it, and period is the time between two backups.
	schedule string
	period   time.Duration
	// keepLast is the one retention rule, or zero for the default ones.
	keepLast int
	care     care
	// restorable says that a snapshot of it has been restored from the hosts, since the
	// story last destroyed any copies.
	restorable bool
	history    []state
}

// A state is what a folder held from some time on.
type state struct {
	since time.Time
	files map[string]file
}

type file struct {
	content string
	// unreadable says that no backup can have the file.
	unreadable bool
}

func (f *folder) String() string {
	return filepath.Join(filepath.Base(filepath.Dir(f.path)), f.name())
}

func (f *folder) name() string { return filepath.Base(f.path) }

func (f *folder) isIn(s api.Snapshot) bool { return slices.Contains(s.Paths, api.Text(f.path)) }

// filesAt returns a copy of what the folder held at a time.
func (f *folder) filesAt(t time.Time) map[string]file {
	files := map[string]file{}
	for _, s := range slices.Backward(f.history) {
		if !s.since.After(t) {
			maps.Copy(files, s.files)
			break
		}
	}
	return files
}

// change alters a folder on the disk and in its history. No backup may be running.
func (w *world) change(f *folder, alter func(files map[string]file)) {
	before := f.filesAt(w.clock.Now())
	after := maps.Clone(before)
	alter(after)
	for name := range before {
		if _, kept := after[name]; !kept {
			must.Pass(w.t, os.Remove(filepath.Join(f.path, name)))
		}
	}
	for name, now := range after {
		if now == before[name] {
			continue
		}
		path := filepath.Join(f.path, name)
		w.makeFolder(filepath.Dir(path))
		w.writeFile(path, []byte(now.content))
		mode := fs.FileMode(0o600)
		if now.unreadable {
			mode = 0
		}
		must.Pass(w.t, os.Chmod(path, mode))
	}
	f.record(w.clock.Now(), after)
}

func (f *folder) record(now time.Time, files map[string]file) {
	f.history = append(f.history, state{since: now, files: files})
}

const (
	// A file of smallSize is bundled with others, and one of bigSize is a chunk of its own.
	smallSize = 1000
	bigSize   = 70 << 10
)

func (w *world) newFile(size int) file {
	content := make([]byte, size)
	for i := range content {
		content[i] = byte(w.random.Uint32())
	}
	return file{content: string(content)}
}

// edit writes some of a folder's few files, of which at least one is big, and may delete one.
func (w *world) edit(f *folder, count int) {
	anyName := func() string { return fmt.Sprint("file-", w.random.IntN(8)) }
	w.change(f, func(files map[string]file) {
		if w.chance(25) {
			delete(files, anyName())
		}
		for range count - 1 {
			files[anyName()] = w.newFile(pick(w, []int{smallSize, smallSize, bigSize}))
		}
		files[anyName()] = w.newFile(bigSize)
	})
}

// compare says how a restored folder differs from the files that it should have.
func compare(restored string, want map[string]file) error {
	var errs []error
	err := fs.WalkDir(os.DirFS(restored), ".", func(name string, entry fs.DirEntry, err error) error {
		if _, known := want[name]; err == nil && !known && !entry.IsDir() {
			errs = append(errs, fmt.Errorf("%s was not there at the time", name))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("the folder is missing: %w", err)
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		content, err := os.ReadFile(filepath.Join(restored, name))
		if err != nil {
			errs = append(errs, fmt.Errorf("%s is missing", name))
		} else if string(content) != want[name].content {
			errs = append(errs, fmt.Errorf("%s is different", name))
		}
	}
	return errors.Join(errs...)
}

// readable leaves out the files that no backup could have.
func readable(files map[string]file) map[string]file {
	files = maps.Clone(files)
	maps.DeleteFunc(files, func(_ string, f file) bool { return f.unreadable })
	return files
}
