// Package backupext is what the app asks of the packages backup and catalog beyond their
// released names.
//
// Every name that those packages export is a promise to other programs, so they gain no
// more. What the app needs besides is declared here, where only kith can see it.
package backupext

import (
	"context"
	"iter"
	"time"

	"kith/crypto"
)

// Save has further options of backup.Save. They apply if its Space embeds this type.
type Save struct {
	// PathNow, if set, says where a source of an earlier snapshot is now. A folder that has
	// moved, as to another machine, then still finds its files in that snapshot.
	PathNow func(earlier string) string
	// LeaveOut, if set, is shown each small file that is read, by its path on the disk. The
	// file is left out if it returns true. It is called concurrently, and must not keep content.
	LeaveOut func(path string, content []byte) bool
	// ReadAgain, if set, picks by name the small files that are read, and so shown to LeaveOut,
	// even though they are unchanged.
	ReadAgain func(name string) bool
	// Postpones, if set, is asked just before a file of a source is read that no earlier snapshot
	// has. The file is left for a later backup if it returns true. It is called concurrently.
	Postpones func(source string) bool
}

// SaveExtension is how backup.Save finds the options.
func (s Save) SaveExtension() Save { return s }

// A Getter gives verified chunks.
type Getter interface {
	Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error)
}

// Restore has further options of backup.Restore. They apply if its Source embeds this type.
type Restore struct {
	// Folder, if set, is a path in the snapshot that is restored directly in the target, under
	// the name As. Nothing outside it is restored.
	Folder, As string
	// Skip are paths in the snapshot that are not restored, with all that is inside them.
	Skip []string

	// Owner, if set, gives the owner and group that an entry gets in place of those that it had.
	Owner func(uid, gid uint32) (uint32, uint32)
	// OtherSystem says that the snapshot is of another operating system. It is then no fault
	// that its extended attributes cannot be set.
	OtherSystem bool
	// SpareSince, if set, keeps Overwrite from replacing what has changed since that time.
	SpareSince time.Time
	// Differs, if set, hears of each entry but a folder that is left alone because something else
	// is in its place, and whether that is an empty file. Such entries then do not count as
	// failed. It is called concurrently.
	Differs func(path string, empty bool)

	// Listings, if set, is where the snapshot's listing is read from, in place of the Source.
	Listings Getter
	// Unfinished, if set, hears of each data chunk of the files that the Source could not give
	// whole. It is called concurrently.
	Unfinished func(id crypto.ID)
}

// RestoreExtension is how backup.Restore finds the options.
func (r Restore) RestoreExtension() Restore { return r }

// Catalogs is the rest of a *catalog.Store.
type Catalogs interface {
	// SaveSettings adds a record with this device's settings, which only its owner can read.
	SaveSettings(settings []byte) error
	// Settings returns those that one of the owner's devices saved last, or nil if it saved
	// none. The caller must not change them.
	Settings(device crypto.DeviceID) ([]byte, error)
}

// The packages set these.
var (
	// CatalogsOf returns the rest of a *catalog.Store.
	CatalogsOf func(store interface{ Head() (uint64, error) }) Catalogs
	// ContentOf yields the data chunks of a path in a snapshot and of all below it, in the order
	// of their files. A chunk may come more than once. root is as a catalog record has it.
	ContentOf func(ctx context.Context, from Getter, root []byte, path string) iter.Seq2[crypto.ID, error]
	// Unshared reports whether a backup.Entry is a file that was sealed under its owner's secret.
	Unshared func(entry interface{ Name() string }) bool
	// FreeSpace returns the bytes that are free on the disk of a folder.
	FreeSpace func(folder string) (int64, error)
)
