package backup

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/internal/listing"
	"kith/backup/internal/prefetch"
	"kith/backup/internal/restore"
	"kith/crypto"
	"kith/internal/must"
)

func TestMissingChunkFailsOnlyTheFilesThatNeedIt(t *testing.T) {
	f := mixedFiles()
	d := newDevice(t, f)
	root := d.save().Root
	large, err := d.open(root).Stat(t.Context(), "tree/large")
	must.Pass(t, err)
	lost := map[crypto.ID]crypto.Chunk{}
	for _, id := range []crypto.ID{d.chunkOf(root, "tree/d000/f00000"), large.stored.Extents[1].Ref.ID} {
		lost[id] = d.space.chunks[id]
		delete(d.space.chunks, id)
	}
	var needing []string
	for e, err := range d.open(root).Needing(t.Context(), func(id crypto.ID) bool { _, ok := lost[id]; return ok }) {
		must.Pass(t, err)
		needing = append(needing, e.Path)
	}

	options := RestoreOptions{Target: t.TempDir(), Secrets: testSecrets}
	restored := d.restore(root, options)
	wantStrings(t, paths(restored.Failed), needing...)
	want := f.under("tree")
	for _, problem := range restored.Failed.List {
		if missing, ok := errors.AsType[missingError](problem); !ok || lost[missing.id].Size() == 0 {
			t.Fatalf("%v does not wrap the source's error", problem)
		}
		delete(want, problem.Path)
	}
	readFiles(t, options.Target).equal(t, want)
	if len(needing) < 2 || len(want) < 2 || restored.Files != int64(len(want)) {
		t.Fatalf("%d files failed and %d of %d were counted", len(needing), restored.Files, len(want))
	}

	maps.Copy(d.space.chunks, lost)
	d.space.forget()
	again := d.restore(root, options)
	readFiles(t, options.Target).equal(t, f.under("tree"))
	if chunks, _ := d.space.dataGets(); again.Present != restored.Files || chunks != 1+len(large.stored.Extents) {
		t.Fatalf("the rerun found %d files present and fetched %d chunks", again.Present, chunks)
	}
}

func TestMissingLeafLosesOnlyItsEntries(t *testing.T) {
	d := newDevice(t, nil)
	entries, want := []listing.Entry{folderEntry("top")}, files{}
	for i := range 3 {
		entries = append(entries, folderEntry(fmt.Sprint("top/", i)))
		for j := range 500 {
			entries = append(entries, fileEntry(fmt.Sprintf("top/%d/%03d", i, j), ""))
			want[entries[len(entries)-1].Path] = ""
		}
	}
	root := d.handMade(entries...)
	leaf := d.leaves(root)[0] // It holds the folders above those that follow.
	delete(d.space.chunks, leaf.Ref.ID)
	maps.DeleteFunc(want, func(path, _ string) bool { return listing.Compare(path, leaf.Limit) < 0 })

	target := t.TempDir()
	restored := d.restore(root, RestoreOptions{Target: target})
	readFiles(t, target).equal(t, want)
	if leaf.Limit == "" || restored.Failed.Count != 1 || !errors.As(restored.Failed.List[0], new(missingError)) {
		t.Fatalf("got %+v", restored)
	}
	if err := Chunks(t.Context(), d.space, []Root{root}, func(crypto.ID, bool) error { return nil }); !errors.As(err, new(missingError)) {
		t.Fatalf("an unreadable listing gave %v", err)
	}
}

func TestRestoreOverExistingFiles(t *testing.T) {
	saved := files{"same": "same", "rotted": "good", "longer": "short", "large": noise(1, 1<<20), "now a folder": "1", "was/a folder": "2"}
	for _, secrets := range []Secrets{{}, testSecrets} {
		d := newDevice(t, saved)
		root := d.save().Root
		options := RestoreOptions{Target: t.TempDir(), Secrets: secrets}
		d.restore(root, options)
		tree := filepath.Join(options.Target, "tree")
		good, err := os.Stat(filepath.Join(tree, "rotted"))
		must.Pass(t, err)
		must.Pass(t, errors.Join(os.Remove(filepath.Join(tree, "now a folder")), os.RemoveAll(filepath.Join(tree, "was"))))
		files{
			"rotted": "goof", "longer": "much longer", "large": saved["large"][:1<<20-1] + "!",
			"now a folder/precious": "3", "was": "4", "extra": "5",
		}.write(t, tree)
		must.Pass(t, os.Chtimes(filepath.Join(tree, "rotted"), time.Time{}, good.ModTime()))
		before := readFiles(t, tree)

		restored := d.restore(root, options)
		readFiles(t, tree).equal(t, before)
		wantStrings(t, paths(restored.Failed), "tree/large", "tree/longer", "tree/now a folder", "tree/rotted", "tree/was", "tree/was/a folder")
		if restored.Present != 1 || !errors.Is(restored.Failed.List[0], ErrDiffers) {
			t.Fatalf("got %+v", restored)
		}

		options.Overwrite, options.DryRun = true, true
		d.restore(root, options)
		readFiles(t, tree).equal(t, before)

		options.DryRun = false
		wantStrings(t, paths(d.restore(root, options).Failed), "tree/now a folder")
		want := maps.Clone(saved)
		delete(want, "now a folder")
		want["now a folder/precious"], want["extra"] = "3", "5"
		readFiles(t, tree).equal(t, want)
	}
}

func TestFileThatAppearsDuringARestoreIsNotOverwritten(t *testing.T) {
	d := newDevice(t, files{"file": "saved"})
	target := t.TempDir()
	restored := d.restore(d.save().Root, RestoreOptions{Target: target, Changed: func(path string, _ int64) { files{path: "new"}.write(t, target) }})
	wantStrings(t, paths(restored.Failed), "tree/file")
	readFiles(t, target).equal(t, files{"tree/file": "new"})
}

func TestInterruptedRestoreResumesWithinAFile(t *testing.T) {
	d := newDevice(t, files{"film": noise(1, restore.WorthResuming+5<<20)})
	root := d.save().Root
	film, err := d.open(root).Stat(t.Context(), "tree/film")
	must.Pass(t, err)
	options := RestoreOptions{Target: t.TempDir(), Secrets: testSecrets}
	last := film.stored.Extents[len(film.stored.Extents)-1]
	d.space.onGet = func(ctx context.Context, id crypto.ID) error {
		if id == last.Ref.ID {
			<-ctx.Done()
			return ctx.Err()
		}
		return nil
	}
	ctx, cancel := context.WithCancel(t.Context())
	options.Progress = func(p Progress) {
		if p.Bytes == film.Size-last.Length {
			cancel()
		}
	}
	if _, err := Restore(ctx, d.space, root, options); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if _, partial := readFiles(t, options.Target)["tree/film"]; partial {
		t.Fatal("a partial file has its final name")
	}

	d.space.onGet = nil
	d.space.forget()
	d.restore(root, options)
	readFiles(t, options.Target).equal(t, readFiles(t, d.tree).under("tree"))
	if _, gets := d.space.dataGets(); gets != 1 {
		t.Fatalf("the rerun fetched %d chunks", gets)
	}
	want, err := os.Stat(d.tree)
	must.Pass(t, err)
	if got, err := os.Stat(filepath.Join(options.Target, "tree")); err != nil || got.Mode() != want.Mode() {
		t.Fatalf("the folder was left unfinished: %v, %v", got.Mode(), err)
	}
}

func TestInclude(t *testing.T) {
	d := newDevice(t, files{"a.jpg": "", "b.txt": "", "2020/c.jpg": "", "2020/raw/d.jpg": "", "[old] trip/e": "", "x/2020/f": ""})
	root := d.save().Root
	for _, c := range []struct{ include, paths, want []string }{
		{include: []string{"*.jpg"}, want: []string{"2020/c.jpg", "2020/raw/d.jpg", "a.jpg"}},
		{include: []string{"*.jpg", "!d.*"}, want: []string{"2020/c.jpg", "a.jpg"}},
		{include: []string{"*.jpg", "!raw/"}, want: []string{"2020/c.jpg", "a.jpg"}},
		{include: []string{"2020"}, want: []string{"2020/c.jpg", "2020/raw/d.jpg", "x/2020/f"}},
		{include: []string{"tree/2020/"}, want: []string{"2020/c.jpg", "2020/raw/d.jpg"}},
		{include: []string{"2020/raw", "/b.txt"}, want: []string{"2020/raw/d.jpg", "b.txt"}},
		{include: []string{"tree/**/f"}, want: []string{"x/2020/f"}},
		{include: []string{"[old] trip"}, want: []string{"[old] trip/e"}},
		{include: []string{d.path("2020/*.jpg"), d.path("x")}, want: []string{"2020/c.jpg", "x/2020/f"}},
		{paths: []string{"tree/[old] trip", "tree/[old] trip/e", "tree/a.jpg"}, want: []string{"[old] trip/e", "a.jpg"}},
	} {
		target := t.TempDir()
		d.restore(root, RestoreOptions{Target: target, Include: c.include, Paths: c.paths})
		wantStrings(t, slices.Sorted(maps.Keys(readFiles(t, filepath.Join(target, "tree")))), c.want...)
	}

	target := filepath.Join(t.TempDir(), "new")
	if _, err := Restore(t.Context(), d.space, root, RestoreOptions{Target: target, Include: []string{"tree/2020/typo"}}); !errors.Is(err, ErrNoMatch) {
		t.Fatalf("got %v", err)
	}
	if dry := d.restore(root, RestoreOptions{Target: target, DryRun: true}); dry.Files != 6 {
		t.Fatalf("got %+v", dry)
	}
	if _, err := os.Lstat(target); err == nil {
		t.Fatal("the target was made for nothing")
	}
}

func TestRestoreFetchesEachBundleOnceAndManyAtATime(t *testing.T) {
	// The repeats at the end need bundles that went by long before.
	f := manyFiles(250, 60_000)
	for i := 0; i < 250; i += 7 {
		f[fmt.Sprint("repeats/", i)] = noise(i, 60_000)
	}
	d := newDevice(t, f)
	root, target := d.save().Root, t.TempDir()
	var roundTrips atomic.Int64
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		d.space.onGet = func(context.Context, crypto.ID) error { time.Sleep(time.Second); return nil }
		_, err := Restore(t.Context(), d.space, root, RestoreOptions{Target: target})
		must.Pass(t, err)
		roundTrips.Store(int64(time.Since(start) / time.Second))
	})
	readFiles(t, target).equal(t, f.under("tree"))
	if chunks, gets := d.space.dataGets(); gets != chunks || chunks < 20 || roundTrips.Load() > 5 {
		t.Fatalf("fetched %d chunks %d times, in %d round trips", chunks, gets, roundTrips.Load())
	}
}

func TestRestoreLargerThanItsBudgetWithFailures(t *testing.T) {
	d := newDevice(t, nil)
	var entries []listing.Entry
	want := files{}
	for i := range 2 * prefetch.MaxFetches {
		entries = append(entries, fileEntry(fmt.Sprintf("%04d", i), fmt.Sprint(i)))
	}
	root := d.handMade(entries...)
	for i, e := range entries {
		if i%4 == 0 {
			want[e.Path] = e.Target
		} else {
			delete(d.space.chunks, d.chunkOf(root, e.Path))
		}
	}
	target := t.TempDir()
	if restored := d.restore(root, RestoreOptions{Target: target}); restored.Failed.Count != len(entries)-len(want) {
		t.Fatalf("%d files failed", restored.Failed.Count)
	}
	readFiles(t, target).equal(t, want)
}

func TestNameThatIsTooLongIsReportedAsRenamed(t *testing.T) {
	d, target := newDevice(t, nil), t.TempDir()
	restored := d.restore(d.handMade(fileEntry(strings.Repeat("x", 300), "content")), RestoreOptions{Target: target})
	wantStrings(t, paths(restored.Warnings), strings.Repeat("x", 300))
	renamed, _ := errors.AsType[RenamedError](restored.Warnings.List[0])
	readFiles(t, target).equal(t, files{renamed.Name: "content"})
}
