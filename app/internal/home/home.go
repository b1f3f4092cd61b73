// Package home is the folder in which a device keeps everything, and the lock and
// socket by which one process at a time owns it.
package home

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"kith/backup/durable"
)

// maxSocketPath is the shortest limit among the systems, less a margin.
const maxSocketPath = 100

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
	// Only this user can enter run, whatever the mode of a home that was there already.
	if err := durable.MkdirAll(d.Path("run")); err != nil {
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

// Listen opens the home's socket. The caller must own the home, and call remove when done.
func (d Dir) Listen() (listener net.Listener, remove func(), err error) {
	remove = func() { _ = os.Remove(d.Path("run", "api.sock")) }
	remove() // One that a dead process left.
	if err := os.Chmod(d.Path("run"), 0o700); err != nil {
		return nil, nil, err
	}
	err = d.withSocket(func(path string) error {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		if err == nil {
			l.SetUnlinkOnClose(false)
			listener = l
			_ = os.Chmod(path, 0o600) // The folder's mode already keeps others out.
		}
		return err
	})
	return listener, remove, err
}

// Dial connects to the process that owns the home.
func (d Dir) Dial(ctx context.Context) (conn net.Conn, err error) {
	if _, err := os.Lstat(d.Path("run", "api.sock")); errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	err = d.withSocket(func(path string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

// withSocket reaches a socket whose path is too long through a short-lived link.
func (d Dir) withSocket(use func(path string) error) error {
	if path := d.Path("run", "api.sock"); len(path) <= maxSocketPath {
		return use(path)
	}
	parent := os.TempDir()
	if len(parent) > maxSocketPath/2 && runtime.GOOS != "windows" {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "kith")
	if err != nil {
		return err
	}
	link := filepath.Join(dir, "r")
	defer os.Remove(dir)
	if err := os.Symlink(d.Path("run"), link); err != nil {
		return err
	}
	defer os.Remove(link)
	return use(filepath.Join(link, "api.sock"))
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
