package restore

import (
	"context"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/backup/internal/listing"
	"kith/crypto"
)

// chunks is a source of chunks in memory.
type chunks map[crypto.ID][]byte

func (c chunks) Get(_ context.Context, id crypto.ID) (crypto.Chunk, error) {
	return crypto.Verify(id, slices.Clone(c[id]))
}

func (c chunks) store(plain []byte) (crypto.Ref, error) {
	prepared := crypto.NewSealer(crypto.Secret{1}).Prepare(plain)
	chunk := prepared.Seal()
	c[chunk.ID()] = chunk.Bytes()
	return crypto.Ref{ID: chunk.ID(), Key: prepared.Key()}, nil
}

// snapshotOf stores files, given as content by path. No content makes a folder.
func snapshotOf(t *testing.T, files map[string]string) (chunks, crypto.Ref) {
	t.Helper()
	stored := chunks{}
	w := listing.NewWriter(stored.store, 1)
	for _, path := range slices.SortedFunc(maps.Keys(files), listing.Compare) {
		e := listing.Entry{Path: path, Kind: listing.Folder, Mode: 0o755}
		if content := files[path]; content != "" {
			ref, _ := stored.store([]byte(content))
			e.Kind = listing.File
			e.Size = int64(len(content))
			e.Extents = []listing.Extent{{Ref: ref, Length: e.Size}}
		}
		if err := w.Add(&e); err != nil {
			t.Fatal(err)
		}
	}
	head, err := w.Finish(nil)
	if err != nil {
		t.Fatal(err)
	}
	return stored, head
}

// wantTree compares all that is in a folder with files, as snapshotOf takes them.
func wantTree(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	found := map[string]string{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		var content []byte
		if !e.IsDir() {
			content, err = os.ReadFile(filepath.Join(dir, path))
		}
		found[path] = string(content)
		return err
	})
	if err != nil || !maps.Equal(found, files) {
		t.Fatalf("found %q, want %q: %v", found, files, err)
	}
}
