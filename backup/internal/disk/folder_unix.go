//go:build linux || darwin

package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
)

// A Folder is an open folder. The name "." stands for the folder itself.
type Folder struct {
	fd   int
	path string
}

// Anywhere returns a folder in which the names are whole paths.
func Anywhere() *Folder { return &Folder{fd: unix.AT_FDCWD} }

// retry repeats a call that a signal cut short, as network file systems allow.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (d *Folder) open(name string, flags int) (fd int, err error) {
	err = retry(func() error {
		fd, err = unix.Openat(d.fd, name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}

// Folder opens a folder inside d.
func (d *Folder) Folder(name string) (*Folder, error) {
	fd, err := d.open(name, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	return &Folder{fd, filepath.Join(d.path, name)}, nil
}

// Close releases the folder.
func (d *Folder) Close() {
	if d.fd != unix.AT_FDCWD {
		_ = unix.Close(d.fd) // Nothing is written through it.
	}
}

func (d *Folder) openNames() (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(d.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), d.path), nil
}

// Stat fills in all of e but its path, attributes, link target and content.
func (d *Folder) Stat(name string, e *listing.Entry) error {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) })
	if err == nil {
		describe(&st, e)
		widenTimes(d.fd, name, e)
	}
	return err
}

//nolint:unconvert // The types of these fields differ between systems.
func describe(st *unix.Stat_t, e *listing.Entry) {
	*e = listing.Entry{
		Path: e.Path, Mode: uint32(st.Mode) & 0o7777, UID: st.Uid, GID: st.Gid,
		ModTime: fileTime(st.Mtim), ChangeTime: fileTime(st.Ctim), Volume: uint64(st.Dev), Inode: st.Ino,
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		e.Kind, e.Size = listing.File, st.Size
		if st.Nlink > 1 {
			e.Flags |= listing.Linked
		}
		if st.Blocks*512 < st.Size {
			e.Flags |= listing.Sparse
		}
	case unix.S_IFDIR:
		e.Kind = listing.Folder
	case unix.S_IFLNK:
		e.Kind = listing.Symlink
	case unix.S_IFIFO:
		e.Kind = listing.FIFO
	case unix.S_IFCHR:
		e.Kind, e.Major, e.Minor = listing.CharDevice, unix.Major(uint64(st.Rdev)), unix.Minor(uint64(st.Rdev))
	case unix.S_IFBLK:
		e.Kind, e.Major, e.Minor = listing.BlockDevice, unix.Major(uint64(st.Rdev)), unix.Minor(uint64(st.Rdev))
	}
}

func fileTime(t unix.Timespec) listing.Time {
	sec, nsec := t.Unix()
	if nsec < 0 {
		sec, nsec = sec-1, nsec+1e9
	}
	return listing.Time{Sec: sec, Nsec: uint32(min(max(nsec, 0), 1e9-1))}
}

// Readlink returns a symbolic link's target.
func (d *Folder) Readlink(name string) (string, error) {
	for size := 256; size <= listing.MaxPath; size *= 2 {
		buf, n := make([]byte, size), 0
		err := retry(func() (err error) { n, err = unix.Readlinkat(d.fd, name, buf); return err })
		if err != nil {
			return "", err
		}
		if n < size {
			return string(buf[:n]), nil
		}
	}
	return "", unix.ENAMETOOLONG
}

// Make makes a folder, symbolic link, FIFO or device. Only a folder gets e's mode.
func (d *Folder) Make(name string, e *listing.Entry) error {
	return retry(func() error {
		switch e.Kind {
		case listing.Folder:
			return d.makeFolder(name, e.Mode)
		case listing.Symlink:
			return unix.Symlinkat(e.Target, d.fd, name)
		case listing.FIFO:
			return d.makeNode(name, unix.S_IFIFO|0o600, 0)
		case listing.CharDevice:
			return d.makeNode(name, unix.S_IFCHR|0o600, int(unix.Mkdev(e.Major, e.Minor)))
		default:
			return d.makeNode(name, unix.S_IFBLK|0o600, int(unix.Mkdev(e.Major, e.Minor)))
		}
	})
}

// Link gives a file in another folder a further name in d.
func (d *Folder) Link(name string, from *Folder, existing string) error {
	return retry(func() error { return unix.Linkat(from.fd, existing, d.fd, name, 0) })
}

// Rename renames within d. Unless replace is set, it fails with fs.ErrExist if
// the new name is taken.
func (d *Folder) Rename(from, to string, replace bool) error {
	if !replace {
		err := retry(func() error { return d.renameToFree(from, to) })
		if !errors.Is(err, unix.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		// This file system cannot look and rename in one step.
		if d.Stat(to, new(listing.Entry)) == nil {
			return fs.ErrExist
		}
	}
	return retry(func() error { return unix.Renameat(d.fd, from, d.fd, to) })
}

// Remove removes anything but a folder that has entries.
func (d *Folder) Remove(name string) error {
	err := retry(func() error { return unix.Unlinkat(d.fd, name, 0) })
	if errors.Is(err, unix.EISDIR) || errors.Is(err, unix.EPERM) {
		return retry(func() error { return unix.Unlinkat(d.fd, name, unix.AT_REMOVEDIR) })
	}
	return err
}

// Forbids reports whether a name is known to be impossible without trying it.
func Forbids(string) bool { return false }
