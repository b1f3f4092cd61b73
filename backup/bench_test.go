package backup

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"kith/backup/internal/parallel"
	"kith/crypto"
	"kith/internal/must"
)

// A folderSpace keeps each chunk in a file, so that memory figures are the pipeline's own.
type folderSpace struct {
	dir            string
	delay          time.Duration
	data, listings atomic.Int64 // bytes put
	gets, puts     atomic.Int64
}

func (f *folderSpace) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if f.gets.Add(1); f.delay > 0 {
		if _, err := parallel.Receive(ctx, time.After(f.delay)); err != nil {
			return crypto.Chunk{}, err
		}
	}
	sealed, err := os.ReadFile(filepath.Join(f.dir, id.String()))
	if err != nil {
		return crypto.Chunk{}, err
	}
	return crypto.Verify(id, sealed)
}

func (f *folderSpace) Keep(id crypto.ID) (bool, error) {
	_, err := os.Stat(filepath.Join(f.dir, id.String()))
	return err == nil, nil
}

func (f *folderSpace) Put(_ context.Context, chunk crypto.Chunk, listing bool) error {
	if f.puts.Add(1); listing {
		f.listings.Add(chunk.Size())
	} else {
		f.data.Add(chunk.Size())
	}
	return os.WriteFile(filepath.Join(f.dir, chunk.ID().String()), chunk.Bytes(), 0o600)
}

// benchSource is the path in KITH_BENCH_SOURCE, or else a made-up tree.
func benchSource(b *testing.B) string {
	if path := os.Getenv("KITH_BENCH_SOURCE"); path != "" {
		return path
	}
	dir := b.TempDir()
	manyFiles(10_000, 5000).write(b, dir)
	files{"large": noise(1, 64<<20)}.write(b, dir)
	return dir
}

func firstSave(b *testing.B, source string) (*folderSpace, SaveOptions, Saved) {
	space := &folderSpace{dir: b.TempDir()}
	options := SaveOptions{Paths: []string{source}, Secrets: testSecrets, Index: filepath.Join(space.dir, "index.db")}
	saved, err := Save(b.Context(), space, options)
	must.Pass(b, err)
	options.Parents = []Root{saved.Root}
	b.SetBytes(saved.Bytes)
	return space, options, saved
}

func BenchmarkFirstSave(b *testing.B) {
	source := benchSource(b)
	defer measure(b)()
	for b.Loop() {
		space, options, _ := firstSave(b, source)
		index, err := os.Stat(options.Index)
		must.Pass(b, err)
		b.ReportMetric(float64(space.data.Load())/(1<<20), "data-MiB")
		b.ReportMetric(float64(space.listings.Load())/(1<<20), "listing-MiB")
		b.ReportMetric(float64(index.Size())/(1<<20), "index-MiB")
		b.ReportMetric(float64(space.puts.Load()), "chunks")
	}
}

func BenchmarkUnchangedSave(b *testing.B) {
	space, options, first := firstSave(b, benchSource(b))
	defer measure(b)()
	for b.Loop() {
		if saved, err := Save(b.Context(), space, options); err != nil || saved.Root != first.Root {
			b.Fatalf("got root %v and error %v, want root %v", saved.Root, err, first.Root)
		}
	}
}

// BenchmarkSmallChanges reports what a snapshot adds after a touch and after a
// rename of the largest folder. It works on a copy of the source.
func BenchmarkSmallChanges(b *testing.B) {
	tree := b.TempDir()
	must.Pass(b, os.CopyFS(tree, os.DirFS(benchSource(b))))
	space, options, saved := firstSave(b, tree)
	snapshot, err := Open(b.Context(), space, saved.Root)
	must.Pass(b, err)
	var names []string
	counts, largest := map[string]int{}, ""
	for e, err := range snapshot.Walk(b.Context(), filepath.Base(tree)) {
		must.Pass(b, err)
		_, name, _ := strings.Cut(e.Path, "/")
		top, _, _ := strings.Cut(name, "/")
		if counts[top]++; counts[top] > counts[largest] {
			largest = top
		}
		if e.Mode.IsRegular() {
			names = append(names, name)
		}
	}
	added := func(change error) float64 {
		must.Pass(b, change)
		before := space.data.Load() + space.listings.Load()
		saved, err := Save(b.Context(), space, options)
		must.Pass(b, err)
		options.Parents = []Root{saved.Root}
		return float64(space.data.Load()+space.listings.Load()-before) / 1000
	}
	var touch, rename float64
	for i := 0; b.Loop(); i++ {
		touch = max(touch, added(os.Chtimes(filepath.Join(tree, names[i*7919%len(names)]), time.Time{}, time.Now())))
		rename = max(rename, added(os.Rename(filepath.Join(tree, largest), filepath.Join(tree, "renamed"))))
		added(os.Rename(filepath.Join(tree, "renamed"), filepath.Join(tree, largest)))
	}
	b.ReportMetric(touch, "touch-kB")
	b.ReportMetric(rename, "rename-kB")
}

func benchRestore(b *testing.B, space *folderSpace, root Root) {
	defer measure(b)()
	for b.Loop() {
		space.gets.Store(0)
		restored, err := Restore(b.Context(), space, root, RestoreOptions{Target: b.TempDir()})
		if err != nil || restored.Failed.Count > 0 {
			b.Fatal(err, restored.Failed)
		}
		b.ReportMetric(float64(space.gets.Load())/float64(space.puts.Load()), "gets/chunk")
	}
}

func BenchmarkRestore(b *testing.B) {
	space, _, saved := firstSave(b, benchSource(b))
	for _, space.delay = range []time.Duration{0, 100 * time.Millisecond} {
		b.Run(fmt.Sprint("round trip ", space.delay), func(b *testing.B) {
			b.SetBytes(saved.Bytes)
			benchRestore(b, space, saved.Root)
		})
	}
}

func BenchmarkTar(b *testing.B) {
	space, _, saved := firstSave(b, benchSource(b))
	snapshot, err := Open(b.Context(), space, saved.Root)
	must.Pass(b, err)
	defer measure(b)()
	for b.Loop() {
		must.Pass(b, snapshot.WriteTar(b.Context(), io.Discard, ""))
	}
}

// BenchmarkOneFolder shows whether time is linear and memory bounded.
func BenchmarkOneFolder(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			source := b.TempDir()
			for i := range count {
				must.Pass(b, os.WriteFile(filepath.Join(source, fmt.Sprintf("message-%07d", i)), fmt.Append(nil, "number ", i), 0o644))
			}
			var space *folderSpace
			var saved Saved
			b.Run("save", func(sub *testing.B) {
				defer measure(sub)()
				for sub.Loop() {
					space, _, saved = firstSave(b, source)
				}
			})
			b.Run("restore", func(b *testing.B) { benchRestore(b, space, saved.Root) })
		})
	}
}
