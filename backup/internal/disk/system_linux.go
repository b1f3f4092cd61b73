package disk

import (
	"path/filepath"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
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
