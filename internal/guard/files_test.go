//go:build guard

package guard

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// largeFiles is how many of the files from makeFiles have a chunk to themselves.
const largeFiles = 12

func write(t *testing.T, path string, content []byte) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, content, 0o600))
}

// makeFiles makes a folder with large files, a small one called notes.txt, and a link.
// Folders with different names share no content.
func makeFiles(t *testing.T, name string) string {
	dir := filepath.Join(t.TempDir(), name)
	noise := rand.NewChaCha8(sha256.Sum256([]byte(name)))
	for i := range largeFiles {
		content := make([]byte, 100<<10)
		_, _ = noise.Read(content) // It never fails.
		write(t, filepath.Join(dir, fmt.Sprint("part-", i%3), fmt.Sprint(i, ".raw")), content)
	}
	write(t, filepath.Join(dir, "notes.txt"), []byte("about "+name))
	check(t, os.Symlink("notes.txt", filepath.Join(dir, "link")))
	return dir
}

// describeTree returns the mode, time and content of everything in a folder, by path within it.
func describeTree(t *testing.T, dir string) map[string]string {
	t.Helper()
	tree := map[string]string{}
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var content string
		switch {
		case info.Mode().IsRegular():
			var data []byte
			data, err = os.ReadFile(path)
			content = fmt.Sprintf("%x", sha256.Sum256(data))
		case info.Mode()&fs.ModeSymlink != 0:
			content, err = os.Readlink(path)
		}
		tree[strings.TrimPrefix(path, dir)] = fmt.Sprintln(info.Mode(), info.ModTime().UnixNano(), content)
		return err
	}))
	return tree
}

// wantRestores restores a snapshot, and compares it with its source.
func (m *machine) wantRestores(snapshot, source string) {
	m.t.Helper()
	target := m.t.TempDir()
	m.run("restore", snapshot, "--target", target)
	want := describeTree(m.t, source)
	got := describeTree(m.t, filepath.Join(target, filepath.Base(source)))
	if !maps.Equal(got, want) {
		m.t.Fatalf("%s restored\n%v\nin place of\n%v", m, got, want)
	}
}
