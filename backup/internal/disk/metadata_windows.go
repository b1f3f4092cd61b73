package disk

import (
	"encoding/binary"
	"errors"
	"unsafe"

	"golang.org/x/sys/windows"

	"kith/backup/internal/listing"
)

const (
	// flagsAttribute holds a file's Windows flags, as four little-endian bytes.
	flagsAttribute = "user.kith.windows"
	keptFlags      = windows.FILE_ATTRIBUTE_HIDDEN | windows.FILE_ATTRIBUTE_SYSTEM | windows.FILE_ATTRIBUTE_NOT_CONTENT_INDEXED

	ticksPerSecond = 10_000_000
	epochSeconds   = 11_644_473_600 // from 1601 to 1970
	nameSurrogate  = 0x20000000     // in the reparse tag of links and junctions
)

// basicInfo is FILE_BASIC_INFO. When it is set, zero fields stay as they are.
type basicInfo struct {
	created, accessed, written, changed int64
	flags, _                            uint32
}

func (b *basicInfo) read(h windows.Handle) error {
	return windows.GetFileInformationByHandleEx(h, windows.FileBasicInfo, (*byte)(unsafe.Pointer(b)), uint32(unsafe.Sizeof(*b)))
}

func (b *basicInfo) write(h windows.Handle) error {
	return windows.SetFileInformationByHandle(h, windows.FileBasicInfo, (*byte)(unsafe.Pointer(b)), uint32(unsafe.Sizeof(*b)))
}

func fileTime(ticks int64) listing.Time {
	ticks = max(ticks, 0)
	return listing.Time{Sec: ticks/ticksPerSecond - epochSeconds, Nsec: uint32(ticks % ticksPerSecond * 100)}
}

func isLink(h windows.Handle, flags uint32) bool {
	var info struct{ flags, tag uint32 }
	return flags&windows.FILE_ATTRIBUTE_REPARSE_POINT != 0 &&
		windows.GetFileInformationByHandleEx(h, windows.FileAttributeTagInfo, (*byte)(unsafe.Pointer(&info)), uint32(unsafe.Sizeof(info))) == nil &&
		info.tag&nameSurrogate != 0
}

func describe(h windows.Handle, e *listing.Entry) error {
	var info windows.ByHandleFileInformation
	var basic basicInfo
	if err := errors.Join(windows.GetFileInformationByHandle(h, &info), basic.read(h)); err != nil {
		return err
	}
	*e = listing.Entry{
		Path: e.Path, Mode: 0o755, ModTime: fileTime(basic.written), ChangeTime: fileTime(basic.changed),
		Volume: uint64(info.VolumeSerialNumber), Inode: uint64(info.FileIndexHigh)<<32 | uint64(info.FileIndexLow),
	}
	switch {
	case isLink(h, basic.flags):
		e.Kind = listing.Symlink
	case basic.flags&windows.FILE_ATTRIBUTE_DIRECTORY != 0:
		e.Kind = listing.Folder
	default:
		e.Kind, e.Mode, e.Size = listing.File, 0o644, int64(info.FileSizeHigh)<<32|int64(info.FileSizeLow)
		if basic.flags&windows.FILE_ATTRIBUTE_READONLY != 0 {
			e.Mode = 0o444
		}
		if basic.flags&windows.FILE_ATTRIBUTE_SPARSE_FILE != 0 {
			e.Flags |= listing.Sparse
		}
		if info.NumberOfLinks > 1 {
			e.Flags |= listing.Linked
		}
	}
	return nil
}

func readAttributes(h windows.Handle) ([]listing.Attribute, error) {
	var basic basicInfo
	if err := basic.read(h); err != nil {
		return nil, err
	}
	flags := basic.flags & keptFlags
	if isLink(h, basic.flags) {
		flags |= basic.flags & windows.FILE_ATTRIBUTE_DIRECTORY
	}
	if flags == 0 {
		return nil, nil
	}
	return fitAttributes([]listing.Attribute{{Name: flagsAttribute, Value: string(binary.LittleEndian.AppendUint32(nil, flags))}})
}

func savedAttributes(e *listing.Entry) uint32 {
	for _, a := range e.Attributes {
		if a.Name == flagsAttribute && len(a.Value) == 4 {
			return binary.LittleEndian.Uint32([]byte(a.Value))
		}
	}
	return 0
}

// Attributes returns the file's Windows flags as an extended attribute.
func (f File) Attributes() ([]listing.Attribute, error) { return readAttributes(f.handle()) }

// Attributes is File.Attributes for what is not open.
func (d *Folder) Attributes(name string) ([]listing.Attribute, error) {
	h, err := d.open(name, windows.FILE_READ_ATTRIBUTES, shareAll, windows.OPEN_EXISTING, noFollow)
	if err != nil {
		return nil, err
	}
	attributes, err := readAttributes(h)
	return attributes, errors.Join(err, windows.CloseHandle(h))
}

// SetFile gives an open file the metadata of e.
func (d *Folder) SetFile(_ string, f File, e *listing.Entry, _ bool) LostMetadata {
	return set(f.handle(), e)
}

// Set gives an entry of d the metadata of e. Its ACL is the one that it inherits.
func (d *Folder) Set(name string, e *listing.Entry, _ bool) LostMetadata {
	h, err := d.open(name, windows.FILE_WRITE_ATTRIBUTES, shareAll, windows.OPEN_EXISTING, noFollow)
	if err != nil {
		return Mode | Times
	}
	defer func() { _ = windows.CloseHandle(h) }()
	return set(h, e)
}

func set(h windows.Handle, e *listing.Entry) (lost LostMetadata) {
	flags := savedAttributes(e) & keptFlags
	if e.Kind == listing.File && e.Mode&0o200 == 0 {
		flags |= windows.FILE_ATTRIBUTE_READONLY
	}
	if flags != 0 && (&basicInfo{flags: flags}).write(h) != nil {
		lost |= Mode
	}
	seconds := e.ModTime.Sec + epochSeconds
	times := basicInfo{written: seconds*ticksPerSecond + int64(e.ModTime.Nsec/100)}
	if seconds <= 0 || seconds >= 1<<63/ticksPerSecond || times.write(h) != nil {
		lost |= Times
	}
	for _, a := range e.Attributes {
		if a.Name != flagsAttribute {
			lost |= Attributes
		}
	}
	return lost
}

// Chmod does nothing: no mode keeps anyone out of a folder on Windows.
func (d *Folder) Chmod(string, uint32) error { return nil }

// PassesOnACL reports false, since inherited ACLs are what Windows users expect.
func (d *Folder) PassesOnACL() bool { return false }
