package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/windows"

	"kith/backup/internal/listing"
)

// A Folder is an open folder. The name "." stands for the folder itself.
//
// Windows works by path. The handle denies deleting and renaming, so the path
// keeps its meaning for as long as the folder is open.
type Folder struct {
	handle windows.Handle
	path   string
}

// Anywhere returns a folder in which the names are whole, absolute paths.
func Anywhere() *Folder { return &Folder{handle: windows.InvalidHandle} }

// pathTo returns a path that Windows takes literally, whatever its length.
func (d *Folder) pathTo(name string) string {
	switch {
	case name == ".":
		return d.path
	case d.path != "":
		return strings.TrimSuffix(d.path, `\`) + `\` + name
	case strings.HasPrefix(name, `\\?\`):
		return name
	case strings.HasPrefix(name, `\\`):
		return `\\?\UNC` + filepath.Clean(name)[1:]
	}
	return `\\?\` + filepath.Clean(name)
}

const (
	shareAll  = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	noFollow  = windows.FILE_FLAG_BACKUP_SEMANTICS | windows.FILE_FLAG_OPEN_REPARSE_POINT
	following = windows.FILE_FLAG_BACKUP_SEMANTICS
)

func (d *Folder) open(name string, access, share, disposition, flags uint32) (windows.Handle, error) {
	path, err := windows.UTF16PtrFromString(d.pathTo(name))
	if err != nil {
		return windows.InvalidHandle, err
	}
	return windows.CreateFile(path, access, share, nil, disposition, flags, 0)
}

// Folder opens a folder inside d.
func (d *Folder) Folder(name string) (*Folder, error) {
	h, err := d.open(name, windows.FILE_LIST_DIRECTORY|windows.FILE_READ_ATTRIBUTES,
		shareAll&^windows.FILE_SHARE_DELETE, windows.OPEN_EXISTING, noFollow)
	if err != nil {
		return nil, err
	}
	folder := &Folder{h, d.pathTo(name)}
	var e listing.Entry
	if err = describe(h, &e); err == nil && e.Kind != listing.Folder {
		err = windows.ERROR_DIRECTORY
	}
	if err != nil {
		folder.Close()
		return nil, err
	}
	return folder, nil
}

// Close releases the folder.
func (d *Folder) Close() {
	if d.handle != windows.InvalidHandle {
		_ = windows.CloseHandle(d.handle) // Nothing is written through it.
	}
}

func (d *Folder) openNames() (*os.File, error) { return os.Open(d.path) }

// Stat fills in all of e but its path, attributes, link target and content.
func (d *Folder) Stat(name string, e *listing.Entry) error {
	h, err := d.open(name, windows.FILE_READ_ATTRIBUTES, shareAll, windows.OPEN_EXISTING, noFollow)
	if err != nil {
		return err
	}
	return errors.Join(describe(h, e), windows.CloseHandle(h))
}

// Readlink returns the target of a symbolic link or junction.
func (d *Folder) Readlink(name string) (string, error) {
	target, err := os.Readlink(d.pathTo(name))
	return filepath.ToSlash(target), err
}

// Make makes a folder or a symbolic link.
func (d *Folder) Make(name string, e *listing.Entry) error {
	switch e.Kind {
	case listing.Folder:
		return os.Mkdir(d.pathTo(name), 0o700)
	case listing.Symlink:
		return d.symlink(name, e)
	}
	return fmt.Errorf("there are no FIFOs or devices on Windows: %w", errors.ErrUnsupported)
}

// symlink takes the kind of link from e, since the target may not be restored yet.
func (d *Folder) symlink(name string, e *listing.Entry) error {
	const allowUnprivileged = 2
	flags := uint32(allowUnprivileged)
	if savedAttributes(e)&windows.FILE_ATTRIBUTE_DIRECTORY != 0 {
		flags |= windows.SYMBOLIC_LINK_FLAG_DIRECTORY
	}
	link, target, err := widePair(d.pathTo(name), filepath.FromSlash(e.Target))
	if err != nil {
		return err
	}
	return windows.CreateSymbolicLink(link, target, flags)
}

func widePair(a, b string) (wideA, wideB *uint16, err error) {
	if wideA, err = windows.UTF16PtrFromString(a); err == nil {
		wideB, err = windows.UTF16PtrFromString(b)
	}
	return wideA, wideB, err
}

// Link gives a file in another folder a further name in d.
func (d *Folder) Link(name string, from *Folder, existing string) error {
	return os.Link(from.pathTo(existing), d.pathTo(name))
}

// Rename renames within d. Unless replace is set, it fails with fs.ErrExist if
// the new name is taken.
func (d *Folder) Rename(from, to string, replace bool) error {
	wideFrom, wideTo, err := widePair(d.pathTo(from), d.pathTo(to))
	if err != nil {
		return err
	}
	if !replace {
		return windows.MoveFileEx(wideFrom, wideTo, 0)
	}
	err = windows.MoveFileEx(wideFrom, wideTo, windows.MOVEFILE_REPLACE_EXISTING)
	// A read-only file cannot be replaced.
	if errors.Is(err, windows.ERROR_ACCESS_DENIED) && windows.SetFileAttributes(wideTo, windows.FILE_ATTRIBUTE_NORMAL) == nil {
		err = windows.MoveFileEx(wideFrom, wideTo, windows.MOVEFILE_REPLACE_EXISTING)
	}
	return err
}

// Remove removes anything but a folder that has entries.
func (d *Folder) Remove(name string) error { return os.Remove(d.pathTo(name)) }

// Forbids reports whether a name is known to be impossible without trying it.
// Trying would be unsafe here, where \ and : lead to other files.
func Forbids(name string) bool { return Trouble(name) != "" }

// SyncVolume does nothing: Windows lets only an administrator flush a volume.
func (d *Folder) SyncVolume() error { return nil }
