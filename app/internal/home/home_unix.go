//go:build !windows

package home

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"

	"kith/backup/durable"
)

// create makes the folder "run", for the locks and the socket. Only this user can enter it, whatever
// the mode of a home that was there already.
func (d Dir) create() error {
	if _, err := os.Stat(d.Path("run")); err == nil { // Waiting for a lock must not sync at each try.
		return nil
	}
	return durable.MkdirAll(d.Path("run"))
}

func (d Dir) listen() (listener net.Listener, err error) {
	if err := os.Chmod(d.Path("run"), 0o700); err != nil {
		return nil, err
	}
	err = d.withSocket(func(path string) (err error) {
		if listener, err = listenSocket(path); err == nil {
			_ = os.Chmod(path, 0o600) // The folder's mode already keeps others out.
		}
		return err
	})
	return listener, err
}

// Dial connects to the process that owns the home.
func (d Dir) Dial(ctx context.Context) (conn net.Conn, err error) {
	if _, err := os.Lstat(d.Path("run", socketName)); errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	err = d.withSocket(func(path string) (err error) {
		conn, err = dialSocket(ctx, path)
		return err
	})
	return conn, err
}

// withSocket reaches a socket whose path is too long through a short-lived link.
func (d Dir) withSocket(use func(path string) error) error {
	if path := d.Path("run", socketName); len(path) <= maxSocketPath {
		return use(path)
	}
	parent := os.TempDir()
	if len(parent) > maxSocketPath/2 {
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
	return use(filepath.Join(link, socketName))
}
