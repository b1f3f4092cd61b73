//go:build guard

package guard

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"kith/internal/must"
	"kith/internal/rig"
)

// largeFiles is how many of the files from makeFiles have a chunk to themselves.
const largeFiles = 12

// makeFiles makes a folder with large files, a small one called notes.txt, and a link.
// Folders with different names share no content.
func makeFiles(t *testing.T, name string) string {
	dir := filepath.Join(t.TempDir(), name)
	noise := rand.NewChaCha8(sha256.Sum256([]byte(name)))
	for i := range largeFiles {
		content := make([]byte, 100<<10)
		_, _ = noise.Read(content) // It never fails.
		rig.Write(t, filepath.Join(dir, fmt.Sprint("part-", i%3), fmt.Sprint(i, ".raw")), content)
	}
	rig.Write(t, filepath.Join(dir, "notes.txt"), []byte("about "+name))
	must.Pass(t, os.Symlink("notes.txt", filepath.Join(dir, "link")))
	return dir
}
