package demo

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"kith/app/api"
)

// makeSample writes a few large files that do not compress, as photos do not, and many small ones that do.
func makeSample(dir string) error {
	noise := rand.NewChaCha8([32]byte{})
	for i := range 212 {
		name, content := fmt.Sprintf("notes/day-%03d.txt", i), []byte(strings.Repeat(fmt.Sprintf("On day %d it rained.\n", i), 20+i))
		if i < 12 {
			name, content = fmt.Sprintf("2026/IMG_%04d.raw", i), make([]byte, 1<<20+rand.New(noise).IntN(3<<20))
			_, _ = noise.Read(content) // It never fails.
		}
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// compare checks all that was restored into target against source, and counts
// what is not a folder.
func compare(source, target string) (files int64, err error) {
	tops, err := os.ReadDir(target)
	if err != nil || len(tops) != 1 {
		return 0, fmt.Errorf("%s should hold just the source: %w", target, err)
	}
	if source, err = filepath.EvalSymlinks(source); err != nil {
		return 0, err
	}
	restored := filepath.Join(target, tops[0].Name())
	err = filepath.WalkDir(restored, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		original := source + strings.TrimPrefix(path, restored)
		want, err := describe(original)
		if err != nil {
			return err
		}
		got, err := describe(path)
		files++
		if err == nil && got != want {
			err = fmt.Errorf("%s came back different; did it change meanwhile? It is %s, and came back %s", api.Text(original), want, got)
		}
		return err
	})
	return files, err
}

func describe(path string) (string, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return "", err
	}
	if info.Mode()&fs.ModeSymlink != 0 {
		target, err := os.Readlink(path)
		return fmt.Sprintf("a link to %q", target), err
	}
	hash := sha256.New()
	if info.Mode().IsRegular() {
		f, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer f.Close()
		if _, err := io.Copy(hash, f); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%s %s %x", info.Mode().Type()|info.Mode().Perm(), info.ModTime().UTC(), hash.Sum(nil)), nil
}

// removeAll also removes restored folders that are read-only.
func removeAll(dir string) error {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700) // RemoveAll reports what this could not help.
		}
		return nil
	})
	return os.RemoveAll(dir)
}
