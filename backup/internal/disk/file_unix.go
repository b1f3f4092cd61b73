//go:build linux || darwin

package disk

import (
	"errors"
	"io"
	"math"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
)

// A File is an open file. It is a bare descriptor, which saves the several
// system calls that an os.File makes for the poller.
type File struct{ fd int }

// Open opens a file to read. It does not wait if a FIFO has taken the file's place.
func (d *Folder) Open(name string) (File, error) {
	const flags = unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY
	fd, err := d.open(name, flags|noAccessTime)
	if errors.Is(err, unix.EPERM) {
		fd, err = d.open(name, flags)
	}
	return File{fd}, err
}

// Create makes a new file that only its user can open.
func (d *Folder) Create(name string) (File, error) {
	fd, err := d.open(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
	return File{fd}, err
}

// Reopen opens an existing file to write.
func (d *Folder) Reopen(name string) (File, error) {
	fd, err := d.open(name, unix.O_WRONLY|unix.O_NONBLOCK|unix.O_NOCTTY)
	return File{fd}, err
}

// Full reports whether an error means that the disk takes no more.
func Full(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// NotAllowed reports whether this user or this file system may not make such a thing.
func NotAllowed(err error) bool {
	return errors.Is(err, unix.EPERM) || errors.Is(err, errors.ErrUnsupported)
}

// ReadAt implements io.ReaderAt.
func (f File) ReadAt(b []byte, offset int64) (done int, err error) {
	for done < len(b) {
		n, err := unix.Pread(f.fd, b[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, err
		case n == 0:
			return done, io.EOF
		default:
			done += n
		}
	}
	return done, nil
}

// WriteAt implements io.WriterAt.
func (f File) WriteAt(b []byte, offset int64) (done int, err error) {
	for done < len(b) {
		n, err := unix.Pwrite(f.fd, b[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, err
		case n == 0:
			return done, io.ErrShortWrite
		default:
			done += n
		}
	}
	return done, nil
}

// Stat is Folder.Stat for an open file.
func (f File) Stat(e *listing.Entry) error {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstat(f.fd, &st) })
	if err == nil {
		describe(&st, e)
		widenTimes(f.fd, "", e)
	}
	return err
}

// NextData returns where the hole at offset ends, or offset if there is none.
// A hole at the end of the file has no end.
func (f File) NextData(offset int64) int64 {
	next, err := unix.Seek(f.fd, offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return math.MaxInt64
	}
	if err != nil {
		return offset
	}
	return next
}

// AllowHoles makes the parts of the file that are never written take no space.
func (f File) AllowHoles() {}

// Truncate sets the file's size.
func (f File) Truncate(size int64) error {
	return retry(func() error { return unix.Ftruncate(f.fd, size) })
}

// Sync returns once the file's content is on the disk.
func (f File) Sync() error { return retry(func() error { return unix.Fsync(f.fd) }) }

// Close closes the file. Some file systems report a failed write only here.
func (f File) Close() error { return unix.Close(f.fd) }
