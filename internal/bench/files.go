//go:build linux

package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

// eachFile visits the plain files at or below path, a few at once.
func eachFile(path string, visit func(path string) error) error {
	var group errgroup.Group
	group.SetLimit(4)
	err := filepath.WalkDir(path, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			group.Go(func() error { return visit(path) })
		}
		return err
	})
	return errors.Join(err, group.Wait())
}

// warm brings the files at or below path into the page cache.
func warm(path string) error {
	return eachFile(path, func(path string) error {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		_, err = io.Copy(io.Discard, f)
		return err
	})
}

// A count sums up plain files.
type count struct{ files, bytes int64 }

func countFiles(paths ...string) (total count, err error) {
	for _, path := range paths {
		err = errors.Join(err, filepath.WalkDir(path, func(_ string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				total = count{total.files + 1, total.bytes + info.Size()}
			}
			return err
		}))
	}
	return total, err
}

// checkRestored makes sure that no program is timed for less than the whole job.
func checkRestored(source, target string) error {
	want, sourceErr := countFiles(source)
	got, targetErr := countFiles(target)
	if err := errors.Join(sourceErr, targetErr); err != nil || got == want {
		return err
	}
	return fmt.Errorf("restored %d files of %d bytes, but the source has %d of %d", got.files, got.bytes, want.files, want.bytes)
}

func writeRandom(path string, size int64) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, rand.Reader, size)
	return errors.Join(err, f.Close())
}
