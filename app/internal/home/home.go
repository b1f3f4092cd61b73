// Package home is the folder in which a device keeps everything, and the lock and
// socket by which one process at a time owns it.
package home

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

// A Dir is the absolute path of a home.
type Dir string

// Find returns the given home, or else $KITH_HOME, or else the per-user data folder.
func Find(given string) (Dir, error) {
	if given == "" {
		given = os.Getenv("KITH_HOME")
	}
	if given == "" {
		data, err := dataFolder()
		if err != nil {
			return "", fmt.Errorf("cannot tell where kith's home is; give --home or set KITH_HOME: %w", err)
		}
		given = filepath.Join(data, "kith")
	}
	path, err := filepath.Abs(given)
	return Dir(path), err
}

func dataFolder() (string, error) {
	switch runtime.GOOS {
	case "windows":
		return os.UserCacheDir() // LocalAppData, which does not roam to other machines.
	case "darwin":
		return os.UserConfigDir()
	}
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	dir, err := os.UserHomeDir()
	return filepath.Join(dir, ".local", "share"), err
}

// Path returns the path of something in the home.
func (d Dir) Path(names ...string) string {
	return filepath.Join(append([]string{string(d)}, names...)...)
}

// TryLock takes one of the home's locks, which the system frees when the process
// dies. It returns nil if another has it.
func (d Dir) TryLock(name string) (unlock func(), err error) {
	if err := d.create(); err != nil {
		return nil, fmt.Errorf("cannot use %s as kith's home: %w", d, err)
	}
	lock := flock.New(d.Path("run", name+".lock"))
	if locked, err := lock.TryLock(); err != nil {
		return nil, fmt.Errorf("cannot lock kith's home: %w", err)
	} else if !locked {
		return nil, nil
	}
	return func() { _ = lock.Close() }, nil
}

// Lock is TryLock that waits.
func (d Dir) Lock(ctx context.Context, name string) (unlock func(), err error) {
	for {
		if unlock, err = d.TryLock(name); unlock != nil || err != nil {
			return unlock, err
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
