package words

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
)

// A message that is changed in the service would otherwise lose its rewording unnoticed.
func TestEveryRewordedPhraseIsStillSaid(t *testing.T) {
	// The system's own words, and a format with its number filled in.
	said := []byte("no space left on device, permission denied, no such file or directory, input/output error, cannot keep its 1 copies")
	module := os.DirFS("../../..")
	for _, layer := range []string{"app", "backup", "p2p"} {
		err := fs.WalkDir(module, layer, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			source, err := fs.ReadFile(module, path)
			said = append(said, source...)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	text := string(said)
	for pair := range slices.Chunk(phrases, 2) {
		if !strings.Contains(text, pair[0]) {
			t.Errorf("nothing says %q any more", pair[0])
		}
	}
}
