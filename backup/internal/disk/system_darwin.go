package disk

import (
	"path/filepath"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
)

const (
	noAccessTime   = 0
	errNoAttribute = unix.ENOATTR
)

// macOS does not offer its ACLs as extended attributes.
var aclAttributes []string

// pathTo names an entry for the calls that take no folder.
func (d *Folder) pathTo(name string) string { return filepath.Join(d.path, name) }

func (d *Folder) makeFolder(name string, mode uint32) error {
	err := unix.Mkdirat(d.fd, name, mode)
	if err == nil && mode&unix.S_ISVTX != 0 {
		_ = d.Chmod(name, mode) // mkdir drops this bit, and not every file system has it.
	}
	return err
}

func (d *Folder) makeNode(name string, mode uint32, device int) error {
	if mode&unix.S_IFMT == unix.S_IFIFO {
		return unix.Mkfifo(d.pathTo(name), mode&^unix.S_IFMT)
	}
	return unix.Mknod(d.pathTo(name), mode, device)
}

func (d *Folder) renameToFree(from, to string) error {
	return unix.RenameatxNp(d.fd, from, d.fd, to, unix.RENAME_EXCL)
}

// widenTimes has nothing to do, as every time here has 64 bits.
func widenTimes(int, string, *listing.Entry) {}

// SyncVolume has every file system write what it holds, and then this folder's disk
// empty its own cache.
func (d *Folder) SyncVolume() error {
	if err := unix.Sync(); err != nil {
		return err
	}
	_, _ = unix.FcntlInt(uintptr(d.fd), unix.F_FULLFSYNC, 0) // Not every file system has it.
	return nil
}

// StartWriteback does nothing: macOS has no such hint.
func (f File) StartWriteback(_, _ int64) {}
