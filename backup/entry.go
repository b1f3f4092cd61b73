package backup

import (
	"io/fs"
	"iter"
	"time"

	"kith/backup/internal/listing"
)

// An Entry is a file, folder, link, FIFO or device in a snapshot.
type Entry struct {
	Path     string
	Mode     fs.FileMode
	Size     int64 // of a file
	ModTime  time.Time
	UID, GID uint32
	Target   string // of a symbolic link
	// Changing says that the file did not hold still while it was saved.
	Changing bool

	stored *listing.Entry
}

// Name returns the last name of the entry's path.
func (e Entry) Name() string {
	_, name := listing.Split(e.Path)
	return name
}

// SameContent reports whether two entries, of any snapshots, are known to hold
// the same. Equal files that were sealed under different secrets are not.
func (e Entry) SameContent(other Entry) bool {
	return e.stored != nil && other.stored != nil && e.stored.SameContent(other.stored)
}

var kindModes = [...]fs.FileMode{
	listing.Folder: fs.ModeDir, listing.Symlink: fs.ModeSymlink, listing.FIFO: fs.ModeNamedPipe,
	listing.CharDevice: fs.ModeDevice | fs.ModeCharDevice, listing.BlockDevice: fs.ModeDevice,
}

func newEntry(e *listing.Entry) Entry {
	mode := kindModes[e.Kind] | fs.FileMode(e.Mode&0o777)
	for i, special := range [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid} {
		if e.Mode&(0o1000<<i) != 0 {
			mode |= special
		}
	}
	return Entry{
		Path: e.Path, Mode: mode, Size: e.Size, ModTime: time.Unix(e.ModTime.Sec, int64(e.ModTime.Nsec)),
		UID: e.UID, GID: e.GID, Target: e.Target, Changing: e.Is(listing.Changing), stored: new(*e),
	}
}

// publicEntries converts what a listing yields. An error may come with no entry.
func publicEntries(stored iter.Seq2[*listing.Entry, error]) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		stored(func(e *listing.Entry, err error) bool {
			if e == nil {
				return yield(Entry{}, publicError(err))
			}
			return yield(newEntry(e), publicError(err))
		})
	}
}
