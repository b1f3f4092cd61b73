package rig

import (
	cryptorand "crypto/rand"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/internal/must"
)

// Write makes a file, and the folders above it.
func Write[Content string | []byte](t testing.TB, path string, content Content) {
	t.Helper()
	must.Pass(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must.Pass(t, os.WriteFile(path, []byte(content), 0o600))
}

// Read returns a file's content, or "" if it cannot be read.
func Read(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

// Noise returns bytes that do not compress. The seed decides them.
func Noise(seed byte, size int) []byte {
	content := make([]byte, size)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(content))
	return content
}

// Random returns bytes that neither compress nor repeat.
func Random(size int) string {
	content := make([]byte, size)
	must.Get(cryptorand.Read(content))
	return string(content)
}

// DescribeTree returns the mode, time and content of everything in a folder, by path within it.
func DescribeTree(t testing.TB, dir string) map[string]string {
	t.Helper()
	tree := map[string]string{}
	must.Pass(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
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
		tree[strings.TrimPrefix(path, dir)] = fmt.Sprint(info.Mode(), " ", info.ModTime().UnixNano(), " ", content)
		return err
	}))
	return tree
}

// WantSameTree fails unless a folder has come back just as its source is.
func WantSameTree(t testing.TB, source, restored string) {
	t.Helper()
	want := DescribeTree(t, source)
	got := DescribeTree(t, restored)
	for _, path := range slices.Sorted(maps.Keys(want)) {
		if got[path] != want[path] {
			t.Fatalf("%s came back as %q, and was %q", source+path, got[path], want[path])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s came back with %d entries, and had %d", source, len(got), len(want))
	}
}
