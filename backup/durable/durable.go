// Package durable writes small private files so that a crash or a power cut
// leaves either the old content or the new.
package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/rogpeppe/go-internal/robustio"
)

// WriteFile replaces the file at path with one that only this user can read,
// and returns once that is on the disk. Callers must not write one path at once.
func WriteFile(path string, data []byte) error {
	temporary := path + ".tmp"
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = robustio.Rename(temporary, path) // It tries again while a Windows scanner has either open.
	}
	if err != nil {
		_ = os.Remove(temporary) // The next write replaces it anyway.
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// MkdirAll makes a folder that only this user can open, and any missing parents. It
// syncs the name of one that is there too, as its maker may have failed before it could.
func MkdirAll(dir string) error {
	_, err := os.Stat(dir)
	parent := filepath.Dir(dir)
	if errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = MkdirAll(parent); err == nil {
			err = os.Mkdir(dir, 0o700)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// A parent may be writable but not readable, or on a file system that has no writing.
	if err := SyncDir(parent); !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.EROFS) {
		return err
	}
	return nil
}

// SyncDir makes the names in a folder durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" { // It cannot sync a folder, and NTFS journals names itself.
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
