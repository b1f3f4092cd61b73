package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"
	"time"

	"kith/backup/internal/listing"
	"kith/internal/fault"
)

// A Snapshot is a tree opened for looking at. It is safe for concurrent use,
// holds nothing but a few chunks that it read last, and needs no closing.
//
// Its methods take paths in the snapshot. The top is "", and a path that is not
// there gives fs.ErrNotExist. Symbolic links are never followed.
type Snapshot struct {
	root           Root
	from           Source
	head           *listing.Head
	listings, data *listing.Reader
}

// Open opens a snapshot.
func Open(ctx context.Context, from Source, root Root) (*Snapshot, error) {
	s := &Snapshot{root: root, from: from, listings: listing.NewReader(from, 8<<20), data: listing.NewReader(from, 16<<20)}
	var err error
	if s.head, err = s.listings.Head(ctx, root.head); err != nil {
		return nil, &fault.Error{Kind: fault.SnapshotUnreadable, Cause: err, Err: fmt.Errorf("cannot open the snapshot: %w", err)}
	}
	return s, nil
}

// An Origin is one of the sources that a snapshot was made of.
type Origin struct {
	Path         string // in the snapshot
	OnDisk       string // on the machine that saved it; "" for a stream
	Files, Bytes int64
}

// Origins returns the snapshot's sources.
func (s *Snapshot) Origins() []Origin {
	origins := make([]Origin, len(s.head.Sources))
	for i, source := range s.head.Sources {
		origins[i] = Origin{source.Path, source.Origin, source.Files, source.Bytes}
	}
	return origins
}

// Locate returns the path in the snapshot for an absolute path on disk, if that
// lies in one of the sources. It does not say whether there is such an entry.
func (s *Snapshot) Locate(onDisk string) (path string, ok bool) {
	nearest := 0
	for _, source := range s.head.Sources {
		if rest, inside := within(onDisk, source.Origin); inside && filepath.IsAbs(onDisk) && len(source.Origin) > nearest {
			path, ok, nearest = cleanPath(source.Path+"/"+rest), true, len(source.Origin)
		}
	}
	return path, ok
}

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

// find moves a cursor to path.
func find(cursor *listing.Cursor, path string) (*listing.Entry, error) {
	if path = cleanPath(path); path == "" {
		return &listing.Entry{Kind: listing.Folder, Flags: listing.Implied, Mode: 0o755}, nil
	}
	e, err := cursor.Find(path)
	if e == nil && err == nil {
		return nil, &fault.Error{Kind: fault.NotInSnapshot, Path: path, Err: notInSnapshotError(path)}
	}
	return e, err
}

type notInSnapshotError string

func (e notInSnapshotError) Error() string {
	return fmt.Sprintf("%q is not in the snapshot: see its paths with kith ls", string(e))
}

func (notInSnapshotError) Unwrap() error { return fs.ErrNotExist }

// Stat returns the entry at path.
func (s *Snapshot) Stat(ctx context.Context, path string) (Entry, error) {
	cursor := s.listings.Cursor(ctx, s.head)
	defer cursor.Close()
	e, err := find(cursor, path)
	if err != nil {
		return Entry{}, err
	}
	return newEntry(e), nil
}

// List yields the entries of a folder, sorted by the bytes of their names. If
// part of the listing is unreadable it yields an error, and can go on past it.
func (s *Snapshot) List(ctx context.Context, folder string) iter.Seq2[Entry, error] {
	return s.entries(ctx, folder, false)
}

// Walk is List, but each folder is followed by all that is inside it.
func (s *Snapshot) Walk(ctx context.Context, folder string) iter.Seq2[Entry, error] {
	return s.entries(ctx, folder, true)
}

func (s *Snapshot) entries(ctx context.Context, path string, deep bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		cursor := s.listings.Cursor(ctx, s.head)
		defer cursor.Close()
		folder, err := find(cursor, path)
		if err == nil && folder.Kind != listing.Folder {
			err = fmt.Errorf("%q is not a folder", folder.Path)
		}
		if err != nil {
			yield(Entry{}, err)
			return
		}
		yieldInside(cursor, folder.Path, deep, yield)
	}
}

func yieldInside(cursor *listing.Cursor, folder string, deep bool, yield func(Entry, error) bool) {
	limit := ""
	if folder != "" {
		limit = listing.After(folder)
	}
	for {
		e, err := cursor.Next(limit)
		if err != nil && yield(Entry{}, err) && errors.As(err, new(*listing.GapError)) {
			continue
		}
		if e == nil {
			return
		}
		parent, _ := listing.Split(e.Path)
		if (deep || parent == folder) && !yield(newEntry(e), nil) {
			return
		}
		if !deep {
			cursor.SkipTo(listing.After(e.Path))
		}
	}
}
