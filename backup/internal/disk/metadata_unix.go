//go:build linux || darwin

package disk

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
)

// Attributes returns the file's extended attributes, which on Linux include its
// ACL. With an error it returns those that it could read.
func (f File) Attributes() ([]listing.Attribute, error) {
	return readAttributes(
		func(b []byte) (int, error) { return unix.Flistxattr(f.fd, b) },
		func(name string, b []byte) (int, error) { return unix.Fgetxattr(f.fd, name, b) })
}

// Attributes is File.Attributes for what is not open, or must not be opened.
func (d *Folder) Attributes(name string) ([]listing.Attribute, error) {
	if name == "." {
		return File{d.fd}.Attributes()
	}
	path := d.pathTo(name)
	return readAttributes(
		func(b []byte) (int, error) { return unix.Llistxattr(path, b) },
		func(name string, b []byte) (int, error) { return unix.Lgetxattr(path, name, b) })
}

func readAttributes(list func([]byte) (int, error), get func(string, []byte) (int, error)) ([]listing.Attribute, error) {
	names, err := readSized(list)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("list extended attributes: %w", err)
	}
	if names == "" {
		return nil, nil
	}
	var attributes []listing.Attribute
	var fault error
	for name := range strings.SplitSeq(strings.TrimSuffix(names, "\x00"), "\x00") {
		value, err := readSized(func(b []byte) (int, error) { return get(name, b) })
		if err == nil {
			attributes = append(attributes, listing.Attribute{Name: name, Value: value})
		} else if !errors.Is(err, errNoAttribute) {
			fault = fmt.Errorf("read extended attribute %q: %w", name, err)
		}
	}
	attributes, err = fitAttributes(attributes)
	return attributes, errors.Join(fault, err)
}

// readSized asks for a value's size and then for the value, which may have grown.
func readSized(read func([]byte) (int, error)) (value string, err error) {
	for range 8 {
		var n int
		if n, err = read(nil); err == nil && n > 0 {
			buf := make([]byte, min(n, listing.MaxAttributeBytes))
			if n, err = read(buf); err == nil {
				value = string(buf[:n])
			}
		}
		if !errors.Is(err, unix.ERANGE) && !errors.Is(err, unix.EINTR) {
			break
		}
	}
	return value, err
}

// setter sets metadata through a descriptor or, failing that, by name.
type setter struct {
	folder *Folder
	name   string
	fd     int // or -1
}

// SetFile gives an open file, which has this name in d, the metadata of e.
func (d *Folder) SetFile(name string, f File, e *listing.Entry, inherited bool) LostMetadata {
	return setter{d, name, f.fd}.set(e, inherited)
}

// Set gives an entry of d the metadata of e. Inherited says that it may have
// ACLs from its folder, which must go.
func (d *Folder) Set(name string, e *listing.Entry, inherited bool) LostMetadata {
	if name == "." {
		return setter{d, name, d.fd}.set(e, inherited)
	}
	return setter{d, name, -1}.set(e, inherited)
}

// set goes in the one order that works: a change of owner clears set-ID bits and
// capabilities, and attributes and times need access that the mode may take away.
func (s setter) set(e *listing.Entry, inherited bool) (lost LostMetadata) {
	mode := e.Mode
	if s.chown(int(e.UID), int(e.GID)) != nil {
		lost |= Owner
		// A set-ID program must not come to run as whoever restored it.
		lost := uint32(unix.S_ISUID | unix.S_ISGID)
		if s.chown(int(e.UID), -1) == nil {
			lost = unix.S_ISGID
		} else if s.chown(-1, int(e.GID)) == nil {
			lost = unix.S_ISUID
		}
		if e.Kind != listing.Folder {
			mode &^= lost
		}
	}
	if inherited {
		for _, name := range aclAttributes {
			s.removeAttribute(name)
		}
	}
	// ACLs go last for the same reason as the mode.
	for _, a := range slices.Backward(e.Attributes) {
		if s.setAttribute(a) != nil {
			lost |= Attributes
		}
	}
	if s.setTime(e.ModTime) != nil {
		lost |= Times
	}
	if e.Kind != listing.Symlink && s.chmod(mode) != nil {
		lost |= Mode
	}
	return lost
}

func (s setter) chown(uid, gid int) error {
	if s.fd >= 0 {
		return unix.Fchown(s.fd, uid, gid)
	}
	return unix.Fchownat(s.folder.fd, s.name, uid, gid, unix.AT_SYMLINK_NOFOLLOW)
}

func (s setter) chmod(mode uint32) error {
	if s.fd >= 0 {
		return unix.Fchmod(s.fd, mode)
	}
	return s.folder.Chmod(s.name, mode)
}

// Chmod sets the mode of anything but a symbolic link.
func (d *Folder) Chmod(name string, mode uint32) error {
	if name == "." {
		return unix.Fchmod(d.fd, mode)
	}
	err := unix.Fchmodat(d.fd, name, mode, unix.AT_SYMLINK_NOFOLLOW)
	var e listing.Entry
	// Linux before 6.6 cannot refuse a link and set the mode in one step.
	if errors.Is(err, errors.ErrUnsupported) && d.Stat(name, &e) == nil && e.Kind != listing.Symlink {
		return unix.Fchmodat(d.fd, name, mode, 0)
	}
	return err
}

func (s setter) setAttribute(a listing.Attribute) error {
	if s.fd >= 0 {
		return unix.Fsetxattr(s.fd, a.Name, []byte(a.Value), 0)
	}
	return unix.Lsetxattr(s.folder.pathTo(s.name), a.Name, []byte(a.Value), 0)
}

// removeAttribute ignores failure, which mostly means that there is none.
func (s setter) removeAttribute(name string) {
	if s.fd >= 0 {
		_ = unix.Fremovexattr(s.fd, name)
	} else {
		_ = unix.Lremovexattr(s.folder.pathTo(s.name), name)
	}
}

func (s setter) setTime(t listing.Time) error {
	modified, err := unix.TimeToTimespec(time.Unix(t.Sec, int64(t.Nsec)))
	if err != nil {
		return err
	}
	accessed := unix.NsecToTimespec(time.Now().UnixNano())
	return unix.UtimesNanoAt(s.folder.fd, s.name, []unix.Timespec{accessed, modified}, unix.AT_SYMLINK_NOFOLLOW)
}

// PassesOnACL reports whether what is made in the folder inherits an ACL from it.
func (d *Folder) PassesOnACL() bool {
	for _, name := range aclAttributes {
		if n, err := unix.Fgetxattr(d.fd, name, nil); err == nil && n > 0 {
			return true
		}
	}
	return false
}
