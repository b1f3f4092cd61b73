package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"kith/backup/internal/listing"
	"kith/backup/internal/save"
	"kith/crypto"
	"kith/internal/must"
)

// mixedFiles has bundled, whole and cut files.
func mixedFiles() files {
	f := manyFiles(200, 9000)
	f["empty"], f["medium"], f["large"] = "", noise(1001, 300<<10), noise(1002, 3<<20)
	return f
}

func TestFilesOfEverySizeComeBack(t *testing.T) {
	f := files{"zeros": string(make([]byte, 2<<20)), "few zeros": string(make([]byte, save.SmallFile)), "lists": noise(1, 20<<20)}
	for _, size := range []int{0, 1, save.SmallFile - 1, save.SmallFile, save.MinChunk, save.MinChunk + 1, crypto.MaxPlain + 1} {
		f[fmt.Sprint("sizes/", size)] = noise(size, size)
	}
	d := newDevice(t, f)
	var last Progress
	d.options.Progress = func(p Progress) { last = p }
	saved := d.save()
	d.checkRestores(saved.Root)

	var size int64
	for _, content := range f {
		size += int64(len(content))
	}
	if want := (Progress{int64(len(f)), size, int64(len(f)), size}); last != want || saved.Files != want.Files || saved.Bytes != size {
		t.Fatalf("saved %+v with progress %+v, want %+v", saved, last, want)
	}
	if again := d.save(); again.Root != saved.Root || again.ReadFiles != 0 {
		t.Fatalf("second backup: %+v", again)
	}
}

func TestUnchangedTreeGivesTheSameRootAndPutsNothing(t *testing.T) {
	d := newDevice(t, mixedFiles())
	first := d.save()
	for _, step := range []struct {
		without string
		drop    func()
		reads   int64
	}{
		{"nothing", func() {}, 0},
		{"its index", func() { must.Pass(t, os.Remove(d.options.Index)) }, 0},
		{"a sound index", func() { must.Pass(t, os.WriteFile(d.options.Index, []byte(noise(1, 64<<10)), 0o600)) }, 0},
		{"parents", func() { d.options.Parents = nil }, first.Files},
		{"a readable parent", func() { d.options.Parents = []Root{{crypto.Ref{ID: crypto.ID{1}}}} }, first.Files},
		{"parents and index", func() { d.options.Parents, d.options.Index = nil, "" }, first.Files},
	} {
		step.drop()
		if again := d.save(); again.Root != first.Root || len(d.space.put) > 0 || again.ReadFiles != step.reads {
			t.Fatalf("without %s: same root %t, %d puts, %d files read", step.without, again.Root == first.Root, len(d.space.put), again.ReadFiles)
		}
	}
}

func TestChangeThatKeepsSizeAndTimeIsSeen(t *testing.T) {
	d := newDevice(t, files{"file": "0"})
	for i := range 5 {
		files{"file": fmt.Sprint(i)}.write(t, d.tree)
		must.Pass(t, os.Chtimes(d.path("file"), time.Time{}, time.Unix(1e9, 0)))
		d.checkRestores(d.save().Root)
	}
}

func TestEqualTreesGiveEqualDataChunks(t *testing.T) {
	f := mixedFiles()
	for name, content := range manyFiles(120, 9000) {
		f["again/"+name] = content
	}
	a, b := newDevice(t, f), newDevice(t, f)
	b.options.Secrets.Owner, b.options.Index = crypto.Secret{3}, ""
	rootA := a.save().Root

	// The other owner has one core, and a space that stalls now and then.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var puts atomic.Int32
	b.space.onPut = func(bool) error { time.Sleep(time.Duration(puts.Add(1)%3) * 5 * time.Millisecond); return nil }
	rootB := b.save().Root

	if !maps.Equal(a.dataChunks(rootA), b.dataChunks(rootB)) {
		t.Fatal("the owners' data chunks differ")
	}
	for id, listing := range a.chunks(rootA) {
		if _, shared := b.space.chunks[id]; listing && shared {
			t.Fatal("two owners share a listing chunk")
		}
	}
}

// TestCutsAndBundlesNeverDrift pins what owners must agree on in order to share.
func TestCutsAndBundlesNeverDrift(t *testing.T) {
	d := newDevice(t, mixedFiles())
	var all []byte
	for _, id := range slices.SortedFunc(maps.Keys(d.dataChunks(d.save().Root)), crypto.ID.Compare) {
		all = append(all, id[:]...)
	}
	if got, want := fmt.Sprintf("%d chunks, %.8x", len(all)/32, crypto.Hash(all)), "6 chunks, f05267d61ad3bd73"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestListingsAreSealedUnderTheOwnersSecret(t *testing.T) {
	d := newDevice(t, files{"file": "content"})
	head := d.save().Root.head
	plain, err := d.space.chunks[head.ID].Open(head.Key)
	must.Pass(t, err)
	if crypto.NewSealer(testSecrets.Owner).Prepare(plain).Key() != head.Key {
		t.Fatal("the head's key does not come from the owner's secret")
	}
}

func TestMovedRepeatedAndTouchedFilesAddNoData(t *testing.T) {
	for _, loseIndex := range []bool{false, true} {
		f := mixedFiles()
		d := newDevice(t, f)
		d.save()
		if loseIndex {
			must.Pass(t, os.Remove(d.options.Index))
		}
		must.Pass(t, os.Rename(d.path("d001"), d.path("moved")))
		must.Pass(t, os.Chtimes(d.path("d000/f00003"), time.Time{}, time.Unix(1, 0)))
		files{"copy": f["d002/f00120"], "large copy": f["large"]}.write(t, d.tree)
		root := d.save().Root
		if data := d.space.added(); data > 0 {
			t.Fatalf("added %d bytes of data (index lost: %t)", data, loseIndex)
		}
		d.checkRestores(root)
	}
}

func TestInsertIntoALargeFileAddsLittle(t *testing.T) {
	content := noise(1, 10<<20)
	d := newDevice(t, files{"file": content})
	d.save()
	files{"file": content[:4<<20] + "insert" + content[4<<20:]}.write(t, d.tree)
	root := d.save().Root
	if data := d.space.added(); data == 0 || data > 3<<20 {
		t.Fatalf("added %d bytes", data)
	}
	d.checkRestores(root)
}

func TestChunksThatCannotBeKeptAreSealedAgain(t *testing.T) {
	d := newDevice(t, mixedFiles())
	first := d.save().Root
	for id := range d.dataChunks(first) {
		delete(d.space.chunks, id)
	}
	d.checkRestores(d.save().Root)
	d.checkRestores(first)

	for id, listing := range d.chunks(first) {
		if listing && id != first.head.ID {
			delete(d.space.chunks, id)
		}
	}
	d.checkRestores(d.save().Root)
}

func TestMostlyDeadBundlesAreBundledAfresh(t *testing.T) {
	f := manyFiles(300, 9000)
	d := newDevice(t, f)
	d.save()
	for name := range f {
		if !strings.HasSuffix(name, "0") {
			must.Pass(t, os.Remove(d.path(name)))
		}
	}
	second := d.save()
	var stored int64
	for id := range d.dataChunks(second.Root) {
		stored += d.space.chunks[id].Size()
	}
	if stored > second.Bytes*5/4 {
		t.Fatalf("%d live bytes hold on to %d", second.Bytes, stored)
	}
	d.checkRestores(second.Root)
	if third := d.save(); third.Root != second.Root || len(d.space.put) > 0 {
		t.Fatal("the next backup changed something again")
	}
}

func TestRebundlingLeavesAFileThatChangedSinceTheWalk(t *testing.T) {
	d := newDevice(t, files{"a": noise(1, 60000), "b": "as it was"})
	if first := d.save().Root; d.chunkOf(first, "tree/a") != d.chunkOf(first, "tree/b") {
		t.Fatal("the test needs both files in one bundle")
	}
	must.Pass(t, os.Remove(d.path("a")))
	d.space.onPut = func(bool) error { return os.WriteFile(d.path("b"), []byte("different"), 0o644) }
	d.restored(d.save().Root).equal(t, files{"tree/b": "as it was"})
}

func TestUnsharedNeverReusesASharedReference(t *testing.T) {
	secret := files{"small": noise(1, 5000), "large": noise(2, 2<<20)}
	for name, mark := range map[string]func(*device){
		"all":              func(d *device) { d.options.Unshared = true },
		"inside a source":  func(d *device) { d.options.UnsharedPaths = []string{d.path("secret")} },
		"above the source": func(d *device) { d.options.UnsharedPaths = []string{filepath.Dir(d.tree)} },
	} {
		t.Run(name, func(t *testing.T) {
			d := newDevice(t, secret.under("secret"))
			secret.write(t, d.path("open"))
			shared := d.dataChunks(d.save().Root)
			mark(d)
			root := d.save().Root
			for name := range secret {
				if _, reused := shared[d.chunkOf(root, "tree/secret/"+name)]; reused {
					t.Fatalf("%s is still in a shared chunk", name)
				}
			}
			if _, reused := shared[d.chunkOf(root, "tree/open/large")]; reused != (name == "inside a source") {
				t.Fatalf("the other folder is shared: %t", reused)
			}
			d.checkRestores(root)
		})
	}
}

func TestUnsharedFolderStaysSoIfItIsReplacedDuringTheBackup(t *testing.T) {
	d := newDevice(t, files{"a": "1", "secret/file": "2"})
	d.options.UnsharedPaths = []string{d.path("secret")}
	d.options.Changed = func(path string, _ int64) {
		if path == d.path("a") {
			must.Pass(t, os.Rename(d.path("secret"), d.path("old")))
			files{"secret/file": "3"}.write(t, d.tree)
		}
	}
	if e, err := d.open(d.save().Root).Stat(t.Context(), "tree/secret/file"); err != nil || !e.stored.Is(listing.Unshared) {
		t.Fatalf("got %+v, %v", e.stored, err)
	}
}

func TestSharedAndUnsharedFilesNeverShareABundle(t *testing.T) {
	d := newDevice(t, files{"a": "1", "b": "2", "c": "3"})
	d.options.UnsharedPaths = []string{d.path("b")}
	root := d.save().Root
	if b := d.chunkOf(root, "tree/b"); b == d.chunkOf(root, "tree/a") || b == d.chunkOf(root, "tree/c") {
		t.Fatal("an unshared file lies in a shared bundle")
	}
}

func TestFailingSpaceEndsTheBackup(t *testing.T) {
	full := errors.New("no room")
	for _, failListings := range []bool{false, true} {
		d := newDevice(t, mixedFiles())
		d.space.onPut = func(listing bool) error {
			if listing == failListings {
				return full
			}
			return nil
		}
		if saved, err := Save(t.Context(), d.space, d.options); !errors.Is(err, full) || saved.Root != (Root{}) {
			t.Fatalf("got %+v and %v", saved, err)
		}
	}
}

func TestInterruptedBackupResumes(t *testing.T) {
	d := newDevice(t, mixedFiles())
	ctx, cancel := context.WithCancel(t.Context())
	var puts atomic.Int32
	d.space.onPut = func(bool) error {
		if puts.Add(1) == 3 {
			cancel()
		}
		return nil
	}
	if _, err := Save(ctx, d.space, d.options); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	root := d.save().Root
	if needed := len(d.chunks(root)); len(d.space.put) > needed-3 {
		t.Fatalf("put %d of %d chunks, although 3 were there", len(d.space.put), needed)
	}
	d.checkRestores(root)
}

func TestStream(t *testing.T) {
	d := newDevice(t, nil)
	content := noise(1, 2<<20)
	d.options.Paths, d.options.StreamName = nil, "dump.sql"
	d.options.Stream = iotest.HalfReader(strings.NewReader(content))
	d.restored(d.save().Root).equal(t, files{"dump.sql": content})

	fails := func(ctx context.Context, stream io.Reader, want error) {
		t.Helper()
		d.options.Stream = stream
		if _, err := Save(ctx, d.space, d.options); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	fails(t.Context(), io.MultiReader(strings.NewReader(content), iotest.ErrReader(io.ErrUnexpectedEOF)), io.ErrUnexpectedEOF)
	fails(t.Context(), bytes.NewReader(nil), ErrEmptySource)

	stalled, writer := io.Pipe()
	defer writer.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = writer.Write([]byte("start"))
		cancel()
	}()
	fails(ctx, stalled, context.Canceled)
}

func TestDryRunOnlyCounts(t *testing.T) {
	d := newDevice(t, files{"old": "12"})
	d.save()
	files{"new": "345"}.write(t, d.tree)
	d.space.forget()
	var changed []string
	d.options.DryRun, d.options.Changed = true, func(path string, _ int64) { changed = append(changed, path) }
	saved, err := Save(t.Context(), d.space, d.options)
	must.Pass(t, err)
	wantStrings(t, changed, d.path("new"))
	if saved.Files != 2 || saved.Bytes != 5 || saved.ReadBytes != 3 || len(d.space.referred) > 0 {
		t.Fatalf("got %+v, and %d chunks kept or put", saved, len(d.space.referred))
	}
}

func TestProgressHasTotalsBeforeAFirstBackupEnds(t *testing.T) {
	d := newDevice(t, files{"a": "12", "sub/b": "345", "sub/.kithignore": "c", "sub/c": "left out"})
	totals := make(chan Progress, 1)
	d.options.Progress = func(p Progress) {
		if p.TotalFiles > 0 && len(totals) == 0 {
			totals <- p
		}
	}
	first := sync.OnceValue(func() Progress { return <-totals })
	d.space.onPut = func(bool) error { first(); return nil }
	if d.save(); first().TotalFiles != 3 || first().TotalBytes != 6 {
		t.Fatalf("got %+v", first())
	}
}

func TestRootSurvivesMarshalling(t *testing.T) {
	root := Root{crypto.Ref{ID: crypto.ID{1}, Key: crypto.Key{2}}}
	b, err := root.MarshalBinary()
	must.Pass(t, err)
	var got Root
	if must.Pass(t, got.UnmarshalBinary(b)); got != root {
		t.Fatal("the root changed")
	}
	wantError(t, got.UnmarshalBinary(b[:64]), "malformed")
	if b[0]++; !errors.Is(got.UnmarshalBinary(b), crypto.ErrNewerFormat) {
		t.Fatal("a newer root was not recognised")
	}
}
