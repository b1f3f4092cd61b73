package backup

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"kith/backup/internal/listing"
	"kith/crypto"
	"kith/internal/must"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A missingError is what a memorySpace says of a chunk that it lacks.
type missingError struct{ id crypto.ID }

func (e missingError) Error() string { return fmt.Sprintf("no chunk %.8s", e.id) }

// A memorySpace is a Space that notes how it is used.
type memorySpace struct {
	mu       sync.Mutex
	chunks   map[crypto.ID]crypto.Chunk
	listings map[crypto.ID]bool
	// Since the last call of forget:
	referred, put map[crypto.ID]bool
	gets          map[crypto.ID]int

	// Hooks, which run outside the lock.
	onGet func(ctx context.Context, id crypto.ID) error
	onPut func(listing bool) error
}

func newMemorySpace() *memorySpace {
	m := &memorySpace{chunks: map[crypto.ID]crypto.Chunk{}, listings: map[crypto.ID]bool{}}
	m.forget()
	return m
}

func (m *memorySpace) forget() {
	m.referred, m.put, m.gets = map[crypto.ID]bool{}, map[crypto.ID]bool{}, map[crypto.ID]int{}
}

func (m *memorySpace) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if m.onGet != nil {
		if err := m.onGet(ctx, id); err != nil {
			return crypto.Chunk{}, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.gets[id]++
	chunk, ok := m.chunks[id]
	if !ok {
		return chunk, missingError{id}
	}
	return copyOf(chunk), nil
}

func (m *memorySpace) Keep(id crypto.ID) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, ok := m.chunks[id]
	m.referred[id] = ok
	return ok, nil
}

func (m *memorySpace) Put(_ context.Context, chunk crypto.Chunk, listing bool) error {
	if m.onPut != nil {
		if err := m.onPut(listing); err != nil {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	id := chunk.ID()
	m.chunks[id], m.listings[id], m.referred[id], m.put[id] = copyOf(chunk), listing, true, true
	return nil
}

// copyOf lets a memorySpace keep bytes that Save and Restore go on to overwrite.
func copyOf(chunk crypto.Chunk) crypto.Chunk {
	own, _ := crypto.Verify(chunk.ID(), slices.Clone(chunk.Bytes())) // A chunk matches its ID.
	return own
}

// added returns the sealed bytes of data put since forget.
func (m *memorySpace) added() (data int64) {
	for id := range m.put {
		if !m.listings[id] {
			data += m.chunks[id].Size()
		}
	}
	return data
}

// dataGets returns how many data chunks were asked for since forget, and how often in all.
func (m *memorySpace) dataGets() (chunks, gets int) {
	for id, n := range m.gets {
		if !m.listings[id] {
			chunks, gets = chunks+1, gets+n
		}
	}
	return chunks, gets
}

// A device backs up the folder "tree" again and again, as a real one would.
type device struct {
	t       *testing.T
	space   *memorySpace
	tree    string
	options SaveOptions
}

var testSecrets = Secrets{Convergence: crypto.Secret{1}, Owner: crypto.Secret{2}}

func newDevice(t *testing.T, content files) *device {
	dir := t.TempDir()
	d := &device{t: t, space: newMemorySpace(), tree: filepath.Join(dir, "tree")}
	d.options = SaveOptions{Paths: []string{d.tree}, Secrets: testSecrets, Index: filepath.Join(dir, "index.db")}
	content.write(t, d.tree)
	return d
}

func (d *device) path(name string) string { return filepath.Join(d.tree, name) }

// save makes a snapshot, and checks that every chunk of it was kept or put.
func (d *device) save() Saved {
	d.t.Helper()
	d.space.forget()
	saved, err := Save(d.t.Context(), d.space, d.options)
	must.Pass(d.t, err)
	d.options.Parents = slices.Insert(d.options.Parents, 0, saved.Root)
	for id, listing := range d.chunks(saved.Root) {
		if !d.space.referred[id] || d.space.listings[id] != listing {
			d.t.Fatalf("chunk %.8s (listing: %t) was neither kept nor put as such", id, listing)
		}
	}
	clear(d.space.gets)
	return saved
}

// chunks says for each chunk of the roots whether it is a listing chunk.
func (d *device) chunks(roots ...Root) map[crypto.ID]bool {
	d.t.Helper()
	found := map[crypto.ID]bool{}
	must.Pass(d.t, Chunks(d.t.Context(), d.space, roots, func(id crypto.ID, listing bool) error {
		found[id] = listing
		return nil
	}))

	return found
}

func (d *device) dataChunks(root Root) map[crypto.ID]bool {
	found := d.chunks(root)
	maps.DeleteFunc(found, func(_ crypto.ID, listing bool) bool { return listing })
	return found
}

func (d *device) open(root Root) *Snapshot {
	d.t.Helper()
	s, err := Open(d.t.Context(), d.space, root)
	must.Pass(d.t, err)
	return s
}

// chunkOf returns the chunk that a file starts in.
func (d *device) chunkOf(root Root, path string) crypto.ID {
	d.t.Helper()
	e, err := d.open(root).Stat(d.t.Context(), path)
	must.Pass(d.t, err)
	return e.stored.Extents[0].Ref.ID
}

func (d *device) restore(root Root, options RestoreOptions) Restored {
	d.t.Helper()
	restored, err := Restore(d.t.Context(), d.space, root, options)
	must.Pass(d.t, err)
	return restored
}

// restored returns the files of a snapshot that restores without complaint.
func (d *device) restored(root Root) files {
	d.t.Helper()
	target := d.t.TempDir()
	if result := d.restore(root, RestoreOptions{Target: target}); result.Failed.Count > 0 {
		d.t.Fatalf("restore failed: %v", result.Failed.List)
	}
	return readFiles(d.t, target)
}

// checkRestores compares a snapshot's files with the tree's.
func (d *device) checkRestores(root Root) {
	d.t.Helper()
	d.restored(root).equal(d.t, readFiles(d.t, d.tree).under("tree"))
}

// files maps paths to content.
type files map[string]string

func (f files) write(t testing.TB, dir string) {
	t.Helper()
	must.Pass(t, os.MkdirAll(dir, 0o755))
	for name, content := range f {
		path := filepath.Join(dir, name)
		must.Pass(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must.Pass(t, os.WriteFile(path, []byte(content), 0o644))
	}
}

func readFiles(t *testing.T, dir string) files {
	t.Helper()
	found := files{}
	must.Pass(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			var content []byte
			content, err = os.ReadFile(path)
			found[filepath.ToSlash(path[len(dir)+1:])] = string(content)
		}
		return err
	}))

	return found
}

func (f files) under(folder string) files {
	moved := files{}
	for name, content := range f {
		moved[folder+"/"+name] = content
	}
	return moved
}

func (f files) equal(t *testing.T, want files) {
	t.Helper()
	for name, content := range want {
		if got, ok := f[name]; !ok || got != content {
			t.Fatalf("%q (present: %t) holds %d bytes %.20q, want %d bytes %.20q", name, ok, len(got), got, len(content), content)
		}
	}
	for name := range f {
		if _, ok := want[name]; !ok {
			t.Fatalf("%q should not be there", name)
		}
	}
}

// noise returns bytes that do not compress, the same for the same seed.
func noise(seed, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b)
	return string(b)
}

// manyFiles returns distinct files of one size, fifty to a folder.
func manyFiles(count, size int) files {
	f := files{}
	for i := range count {
		f[fmt.Sprintf("d%03d/f%05d", i/50, i)] = noise(i, size)
	}
	return f
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got error %v, want one that says %q", err, words)
	}
}

func paths(p Problems) []string {
	var found []string
	for _, problem := range p.List {
		found = append(found, problem.Path)
	}
	return found
}

func wantStrings(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

// keepHook runs a function for every chunk that a backup meets, new or not.
type keepHook struct {
	*memorySpace
	before func()
}

func (k keepHook) Keep(id crypto.ID) (bool, error) {
	k.before()
	return k.memorySpace.Keep(id)
}

// handMade stores a listing of the given entries. A file's content is in Target.
func (d *device) handMade(entries ...listing.Entry) Root {
	d.t.Helper()
	store := func(secret crypto.Secret, plain []byte, isListing bool) (crypto.Ref, error) {
		prepared := crypto.NewSealer(secret).Prepare(plain)
		chunk := prepared.Seal()
		return crypto.Ref{ID: chunk.ID(), Key: prepared.Key()}, d.space.Put(d.t.Context(), chunk, isListing)
	}
	w := listing.NewWriter(func(plain []byte) (crypto.Ref, error) { return store(testSecrets.Owner, plain, true) }, 1)
	for _, e := range entries {
		if e.Kind == listing.File && e.Target != "" {
			ref, err := store(testSecrets.Convergence, []byte(e.Target), false)
			must.Pass(d.t, err)
			e.Size = int64(len(e.Target))
			e.Extents = []listing.Extent{{Ref: ref, Length: e.Size}}
		}
		must.Pass(d.t, w.Add(&e))
	}
	head, err := w.Finish(nil)
	must.Pass(d.t, err)
	return Root{head}
}

func fileEntry(path, content string) listing.Entry {
	return listing.Entry{Path: path, Kind: listing.File, Mode: 0o644, Target: content}
}

func folderEntry(path string) listing.Entry {
	return listing.Entry{Path: path, Kind: listing.Folder, Mode: 0o755}
}

// leaves returns the leaves of a listing that has one level, in order.
func (d *device) leaves(root Root) (leaves []listing.Node) {
	s := d.open(root)
	cursor := s.tree.Listings.Cursor(d.t.Context(), s.tree.Head)
	defer cursor.Close()
	for node, ok := cursor.Node(); ok; node, ok = cursor.Node() {
		leaves = append(leaves, node)
		cursor.SkipNode()
	}
	return leaves
}
