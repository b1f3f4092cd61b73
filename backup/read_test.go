package backup

import (
	"errors"
	"os"
	"strings"
	"sync"
	"testing"

	"kith/backup/internal/parallel"
	"kith/internal/must"
)

func TestFileThatChangesAfterTheWalkSawItIsReadAgain(t *testing.T) {
	for name, sizes := range map[string][2]int{
		"grows": {10, 20}, "shrinks": {20, 10}, "is rewritten": {10, 10}, "empties": {10, 0},
		"outgrows bundles": {10, 1 << 20}, "shrinks into a bundle": {1 << 20, 10},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDevice(t, files{"file": noise(1, sizes[0])})
			d.options.Changed = func(string, int64) { files{"file": noise(2, sizes[1])}.write(t, d.tree) }
			saved := d.save()
			d.checkRestores(saved.Root)
			if saved.Warnings.Count > 0 || saved.Bytes != int64(sizes[1]) {
				t.Fatalf("got %+v", saved)
			}
		})
	}
}

// largerThanThePipeline is a size at which a file's first chunks are stored before its last are read.
func largerThanThePipeline() int { return (parallel.Workers() + 8) * 3 << 19 }

func TestFileThatKeepsChangingIsKeptAndFlagged(t *testing.T) {
	size := largerThanThePipeline()
	d := newDevice(t, files{"log": noise(1, size)})
	log, err := os.OpenFile(d.path("log"), os.O_WRONLY|os.O_APPEND, 0)
	must.Pass(t, err)
	defer log.Close()
	space := keepHook{d.space, func() { _, _ = log.WriteString("line\n") }}
	saved, err := Save(t.Context(), space, d.options)
	must.Pass(t, err)
	if saved.Warnings.Count != 1 || !errors.Is(saved.Warnings.List[0], ErrChanging) || saved.Skipped.Count > 0 {
		t.Fatalf("got %+v", saved)
	}
	target := t.TempDir()
	if restored := d.restore(saved.Root, RestoreOptions{Target: target}); !errors.Is(restored.Warnings.List[0], ErrChanging) {
		t.Fatalf("got %+v", restored)
	}
	if got := readFiles(t, target)["tree/log"]; len(got) < size || !strings.HasPrefix(readFiles(t, d.tree)["log"], got) {
		t.Fatal("the file is not kept as read")
	}

	d.options.Parents = []Root{saved.Root}
	if again := d.save(); again.ReadFiles != 1 || again.Warnings.Count > 0 {
		t.Fatalf("once it held still: %+v", again)
	}
}

func TestFileThatVanishes(t *testing.T) {
	d := newDevice(t, files{"before": "1", "stays": "2", "while read": noise(1, largerThanThePipeline())})
	want := readFiles(t, d.tree).under("tree")
	delete(want, "tree/before")
	d.options.Changed = func(string, int64) { _ = os.Remove(d.path("before")) }
	remove := sync.OnceFunc(func() { _ = os.Remove(d.path("while read")) })
	d.space.onPut = func(bool) error { remove(); return nil }
	saved := d.save()
	d.restored(saved.Root).equal(t, want)
	wantStrings(t, paths(saved.Warnings), d.path("before"), d.path("while read"))
	wantStrings(t, paths(saved.Skipped))
}
