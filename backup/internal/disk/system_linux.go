package disk

import (
	"path/filepath"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
)

const (
	noAccessTime   = unix.O_NOATIME
	errNoAttribute = unix.ENODATA
)

var aclAttributes = []string{"system.posix_acl_default", "system.posix_acl_access"}

var haveProc = sync.OnceValue(func() bool { return unix.Access("/proc/self/fd", unix.X_OK) == nil })

// pathTo names an entry for the calls that take no folder. Going by way of the
// descriptor is safe from renames, and short however deep the folder lies.
func (d *Folder) pathTo(name string) string {
	if d.fd == unix.AT_FDCWD || !haveProc() {
		return filepath.Join(d.path, name)
	}
	return "/proc/self/fd/" + strconv.Itoa(d.fd) + "/" + name
}

func (d *Folder) makeFolder(name string, mode uint32) error { return unix.Mkdirat(d.fd, name, mode) }

func (d *Folder) makeNode(name string, mode uint32, device int) error {
	return unix.Mknodat(d.fd, name, mode, device)
}

func (d *Folder) renameToFree(from, to string) error {
	return unix.Renameat2(d.fd, from, d.fd, to, unix.RENAME_NOREPLACE)
}

// widenTimes corrects the times of an entry, or with no name of fd itself, on a 32-bit
// system, whose stat wraps them in 2038. Without statx (Linux 4.11) they stay as they are.
func widenTimes(fd int, name string, e *listing.Entry) {
	if strconv.IntSize == 64 {
		return
	}
	const (
		flags = unix.AT_EMPTY_PATH | unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT
		times = unix.STATX_MTIME | unix.STATX_CTIME
	)
	var st unix.Statx_t
	if retry(func() error { return unix.Statx(fd, name, flags, times, &st) }) != nil || st.Mask&times != times {
		return
	}
	// Seconds that differ in their low half belong to a later change than e describes.
	if int32(st.Mtime.Sec) == int32(e.ModTime.Sec) && int32(st.Ctime.Sec) == int32(e.ChangeTime.Sec) {
		e.ModTime.Sec, e.ChangeTime.Sec = st.Mtime.Sec, st.Ctime.Sec
	}
}

// SyncVolume returns once all that was written to the folder's file system is on the
// disk. It reports the writes that have failed there since the folder was opened.
func (d *Folder) SyncVolume() error { return retry(func() error { return unix.Syncfs(d.fd) }) }

// StartWriteback lets the disk start on a part of the file. It is only a hint.
func (f File) StartWriteback(offset, length int64) {
	_ = unix.SyncFileRange(f.fd, offset, length, unix.SYNC_FILE_RANGE_WRITE)
}
