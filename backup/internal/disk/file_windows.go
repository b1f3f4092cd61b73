package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"

	"kith/backup/internal/listing"
)

// A File is an open file.
type File struct{ *os.File }

func (f File) handle() windows.Handle { return windows.Handle(f.Fd()) }

// Open opens a file to read, without keeping other programs from changing it.
func (d *Folder) Open(name string) (File, error) {
	// Cloud and deduplicated files are reparse points that must be followed to
	// be read. A link in the file's place shows in the Stat that ends the read.
	h, err := d.open(name, windows.GENERIC_READ, shareAll, windows.OPEN_EXISTING, following)
	if err != nil {
		return File{}, err
	}
	return File{os.NewFile(uintptr(h), name)}, nil
}

// Create makes a new file.
func (d *Folder) Create(name string) (File, error) { return d.write(name, windows.CREATE_NEW) }

// Reopen opens an existing file to write.
func (d *Folder) Reopen(name string) (File, error) { return d.write(name, windows.OPEN_EXISTING) }

// Full reports whether an error means that the disk takes no more.
func Full(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

// NotAllowed reports whether this user or this file system may not make such a thing.
func NotAllowed(err error) bool { return errors.Is(err, errors.ErrUnsupported) }

func (d *Folder) write(name string, disposition uint32) (File, error) {
	h, err := d.open(name, windows.GENERIC_READ|windows.GENERIC_WRITE, shareAll, disposition, noFollow)
	if err != nil {
		return File{}, err
	}
	return File{os.NewFile(uintptr(h), name)}, nil
}

// Stat is Folder.Stat for an open file.
func (f File) Stat(e *listing.Entry) error { return describe(f.handle(), e) }

// NextData returns offset: on Windows, holes are found by reading their zeros.
func (f File) NextData(offset int64) int64 { return offset }

// AllowHoles makes the parts of the file that are never written take no space.
func (f File) AllowHoles() {
	var returned uint32
	// Where this fails, those parts are still zeros.
	_ = windows.DeviceIoControl(f.handle(), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
}

// StartWriteback does nothing: Windows has no such hint.
func (f File) StartWriteback(_, _ int64) {}
