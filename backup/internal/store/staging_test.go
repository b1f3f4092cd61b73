//go:build unix

package store

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

func TestReadErrorAfterACrashLosesNoChunk(t *testing.T) {
	chunk := crypto.NewSealer(crypto.Secret{}).Prepare([]byte("acknowledged")).Seal()
	id, whole, torn := chunk.ID(), chunk.Bytes(), chunk.Bytes()[:1]
	const staged, second, placed = "staged", "second", "placed"
	for name, c := range map[string]struct {
		files      map[string][]byte
		unreadable []string
	}{
		"the only copy":                {map[string][]byte{staged: whole}, []string{staged}},
		"the mend of a damaged file":   {map[string][]byte{staged: whole, placed: torn}, []string{staged}},
		"a torn copy of a placed file": {map[string][]byte{staged: torn, placed: whole}, []string{staged}},
		"a torn copy of a staged file": {map[string][]byte{staged: whole, second: torn}, []string{second}},
		"a torn copy and its original": {map[string][]byte{staged: torn, placed: whole}, []string{staged, placed}},
	} {
		t.Run(name, func(t *testing.T) {
			s := At(t.TempDir())
			inStaging := filepath.Join(s.staging, id.String())
			paths := map[string]string{staged: inStaging + ".1", second: inStaging + ".2", placed: s.path(id)}
			for file, content := range c.files {
				must.Pass(t, os.MkdirAll(filepath.Dir(paths[file]), 0o700))
				must.Pass(t, os.WriteFile(paths[file], content, 0o600))
			}
			s.read = func(path string, id crypto.ID) (crypto.Chunk, error) {
				if slices.ContainsFunc(c.unreadable, func(file string) bool { return paths[file] == path }) {
					return crypto.Chunk{}, syscall.EIO
				}
				return read(path, id)
			}
			must.Pass(t, s.Recover(func(crypto.ID) (bool, error) { return true, nil }))

			// An index stops listing a chunk that it fails to read.
			s = At(s.dir)
			must.Pass(t, s.Recover(func(crypto.ID) (bool, error) { return false, nil }))
			_, err := s.Get(id)
			must.Pass(t, err)
		})
	}
}
