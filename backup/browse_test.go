package backup

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"kith/backup/internal/listing"
	"kith/crypto"
	"kith/internal/must"
)

func listed(t *testing.T, entries iter.Seq2[Entry, error]) (found []string) {
	t.Helper()
	for e, err := range entries {
		must.Pass(t, err)
		found = append(found, e.Path)
	}
	return found
}

func TestBrowse(t *testing.T) {
	d := newDevice(t, files{"a/b/c": "123", "a.txt": "", "a/d": "", "b": ""})
	s, ctx := d.open(d.save().Root), t.Context()
	wantStrings(t, listed(t, s.List(ctx, "")), "tree")
	wantStrings(t, listed(t, s.List(ctx, "/tree/")), "tree/a", "tree/a.txt", "tree/b")
	wantStrings(t, listed(t, s.Walk(ctx, "tree/a")), "tree/a/b", "tree/a/b/c", "tree/a/d")

	want, err := os.Stat(d.path("a/b/c"))
	must.Pass(t, err)
	if e, err := s.Stat(ctx, "tree/a/b/c"); err != nil || e.Name() != "c" || e.Size != 3 || !e.Mode.IsRegular() || !e.ModTime.Equal(want.ModTime()) {
		t.Fatalf("got %+v, %v", e, err)
	}
	if _, err := s.Stat(ctx, "tree/a/c"); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("got %v", err)
	}
	_, err = s.OpenFile(ctx, "tree/a")
	wantError(t, err, "not a plain file")
	if got := s.Origins(); !slices.Equal(got, []Origin{{"tree", d.tree, 4, 3}}) {
		t.Fatalf("got %+v", got)
	}
}

func TestReadingFetchesOnlyWhatItNeeds(t *testing.T) {
	content := noise(1, 10<<20) + string(make([]byte, 3<<20)) + noise(2, 10<<20)
	d := newDevice(t, files{"large": content, "small": "hello"})
	s := d.open(d.save().Root)
	large, err := s.OpenFile(t.Context(), "tree/large")
	must.Pass(t, err)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 20 {
		offset, b := random.IntN(len(content)-1<<20), bytes.Repeat([]byte{1}, 1+i*50_000)
		if n, err := large.ReadAt(b, int64(offset)); err != nil || string(b[:n]) != content[offset:][:len(b)] {
			t.Fatalf("wrong bytes at %d: %v", offset, err)
		}
		if _, gets := d.space.dataGets(); i == 0 && gets > 1 {
			t.Fatalf("one byte took %d chunks", gets)
		}
	}
	var all strings.Builder
	if n, err := large.WriteTo(&all); err != nil || n != large.Size() || all.String() != content {
		t.Fatalf("wrote %d bytes: %v", n, err)
	}
	small, err := s.OpenFile(t.Context(), "tree/small")
	must.Pass(t, err)
	must.Pass(t, iotest.TestReader(io.NewSectionReader(small, 0, small.Size()), []byte("hello")))
	if n, err := small.ReadAt(make([]byte, 9), 3); n != 2 || !errors.Is(err, io.EOF) {
		t.Fatalf("past the end: %d, %v", n, err)
	}
}

func TestTar(t *testing.T) {
	f := mixedFiles()
	d := newDevice(t, f.under("sub"))
	files{"outside": ""}.write(t, d.tree)
	must.Pass(t, os.Link(d.path("sub/medium"), d.path("sub/twin")))
	root := d.save().Root
	var archive bytes.Buffer
	must.Pass(t, d.open(root).WriteTar(t.Context(), &archive, "tree/sub"))

	got, r := files{}, tar.NewReader(&archive)
	for header, err := r.Next(); !errors.Is(err, io.EOF); header, err = r.Next() {
		must.Pass(t, err)
		if content, err := io.ReadAll(r); header.Typeflag != tar.TypeDir {
			must.Pass(t, err)
			got[header.Name] = string(content) + header.Linkname
		}
	}
	f["twin"] = "sub/medium"
	got.equal(t, f.under("sub"))

	delete(d.space.chunks, d.chunkOf(root, "tree/sub/large"))
	wantError(t, d.open(root).WriteTar(t.Context(), io.Discard, ""), "tree/sub/large")
}

// madeUp returns a snapshot of empty files, whose modes stand for their versions.
func (d *device) madeUp(modes map[string]uint32) Root {
	var entries []listing.Entry
	last := ""
	for _, path := range slices.SortedFunc(maps.Keys(modes), listing.Compare) {
		if folder, _ := listing.Split(path); folder != last {
			entries, last = append(entries, folderEntry(folder)), folder
		}
		entries = append(entries, listing.Entry{Path: path, Kind: listing.File, Mode: modes[path]})
	}
	return d.handMade(entries...)
}

func TestDiffAndChunksReadLittleOfSimilarSnapshots(t *testing.T) {
	d := newDevice(t, nil)
	modes := map[string]uint32{}
	for i := range 40_000 {
		modes[fmt.Sprintf("%02d/%05d", i/1000, i)] = 1
	}
	roots := []Root{d.madeUp(modes)}
	random := rand.New(rand.NewPCG(1, 2))
	for range 4 {
		before := maps.Clone(modes)
		var want []string
		for range 3 {
			i := random.IntN(40_000)
			path := fmt.Sprintf("%02d/%05d", i/1000, i)
			switch random.IntN(3) {
			case 0:
				delete(modes, path)
			case 1:
				modes[path]++
			default:
				path += "+"
				modes[path] = 1
			}
			want = append(want, fmt.Sprintf("%s %d %d", path, before[path], modes[path]))
		}
		roots = append(roots, d.madeUp(modes))
		d.space.forget()
		var got []string
		for change, err := range d.open(roots[len(roots)-2]).Diff(t.Context(), d.open(roots[len(roots)-1])) {
			must.Pass(t, err)
			var was, is fs.FileMode
			if change.Before != nil {
				was = change.Before.Mode
			}
			if change.After != nil {
				is = change.After.Mode
			}
			got = append(got, fmt.Sprintf("%s %d %d", change.Path, was, is))
		}
		slices.Sort(want)
		if wantStrings(t, got, want...); len(d.space.gets) > 25 {
			t.Fatalf("three changes took %d of %d chunks", len(d.space.gets), len(d.space.chunks))
		}
	}

	d.space.forget()
	if found := d.chunks(roots...); len(found) != len(d.space.chunks) {
		t.Fatalf("found %d of %d chunks", len(found), len(d.space.chunks))
	}
	if most := slices.Max(slices.Collect(maps.Values(d.space.gets))); most > 1 {
		t.Fatalf("a chunk was read %d times", most)
	}

	d.space.forget()
	d.restore(roots[0], RestoreOptions{Target: t.TempDir(), Include: []string{"20/20500"}})
	if len(d.space.gets) > 8 {
		t.Fatalf("restoring one file took %d chunks", len(d.space.gets))
	}
}

func TestChunksFindsEverythingThatWasPut(t *testing.T) {
	f := mixedFiles()
	f["with a list of extents"] = noise(5, 24<<20)
	d := newDevice(t, f)
	root := d.save().Root
	if found := d.chunks(root); !maps.Equal(found, d.space.listings) {
		t.Fatalf("found %d of %d chunks", len(found), len(d.space.listings))
	}
	list := d.chunkOf(root, "tree/with a list of extents")
	if !d.space.listings[list] {
		t.Fatal("the test needs a list of extents")
	}
	wantStrings(t, listed(t, d.open(root).Needing(t.Context(), func(id crypto.ID) bool { return id == list })), "tree/with a list of extents")
}

func TestStreamThatLacksAChunkNamesTheFile(t *testing.T) {
	d := newDevice(t, files{"file": "content"})
	root := d.save().Root
	delete(d.space.chunks, d.chunkOf(root, "tree/file"))
	file, err := d.open(root).OpenFile(t.Context(), "tree/file")
	must.Pass(t, err)
	_, fileErr := file.WriteTo(io.Discard)
	for _, err := range []error{fileErr, d.open(root).WriteTar(t.Context(), io.Discard, "tree")} {
		if problem, _ := errors.AsType[Problem](err); problem.Path != "tree/file" || !errors.As(err, new(missingError)) {
			t.Errorf("got %v", err)
		}
	}
}
