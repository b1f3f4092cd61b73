package backup

import (
	"context"
	"fmt"
	"io"
	"iter"

	"kith/backup/internal/browse"
	"kith/backup/internal/listing"
	"kith/crypto"
)

// A Snapshot is a tree opened for looking at. It is safe for concurrent use,
// holds nothing but a few chunks that it read last, and needs no closing.
//
// Its methods take paths in the snapshot. The top is "", and a path that is not
// there gives fs.ErrNotExist. Symbolic links are never followed.
type Snapshot struct{ tree *browse.Tree }

// Open opens a snapshot.
func Open(ctx context.Context, from Source, root Root) (*Snapshot, error) {
	tree, err := browse.Open(ctx, from, root.head)
	if err != nil {
		return nil, err
	}
	return &Snapshot{tree}, nil
}

// An Origin is one of the sources that a snapshot was made of.
type Origin struct {
	Path         string // in the snapshot
	OnDisk       string // on the machine that saved it; "" for a stream
	Files, Bytes int64
}

// Origins returns the snapshot's sources.
func (s *Snapshot) Origins() []Origin {
	origins := make([]Origin, len(s.tree.Head.Sources))
	for i, source := range s.tree.Head.Sources {
		origins[i] = Origin{source.Path, source.Origin, source.Files, source.Bytes}
	}
	return origins
}

// Locate returns the path in the snapshot for an absolute path on disk, if that
// lies in one of the sources. It does not say whether there is such an entry.
func (s *Snapshot) Locate(onDisk string) (path string, ok bool) { return s.tree.Locate(onDisk) }

// Stat returns the entry at path.
func (s *Snapshot) Stat(ctx context.Context, path string) (Entry, error) {
	e, err := s.tree.Stat(ctx, path)
	if err != nil {
		return Entry{}, err
	}
	return newEntry(e), nil
}

// List yields the entries of a folder, sorted by the bytes of their names. If
// part of the listing is unreadable it yields an error, and can go on past it.
func (s *Snapshot) List(ctx context.Context, folder string) iter.Seq2[Entry, error] {
	return publicEntries(s.tree.Entries(ctx, folder, false))
}

// Walk is List, but each folder is followed by all that is inside it.
func (s *Snapshot) Walk(ctx context.Context, folder string) iter.Seq2[Entry, error] {
	return publicEntries(s.tree.Entries(ctx, folder, true))
}

// Needing yields, in walk order, the files that need a chunk for which lost
// returns true, which it may call concurrently.
// For a part of the listing that is lost or unreadable it yields an
// error that says which paths lie there, and can go on past it.
func (s *Snapshot) Needing(ctx context.Context, lost func(crypto.ID) bool) iter.Seq2[Entry, error] {
	return publicEntries(s.tree.Needing(ctx, lost))
}

// A Change is a path at which two snapshots differ. Before is nil if the entry
// was added, and After if it was removed. If both have the same content, only
// the mode, owner, time or attributes changed.
type Change struct {
	Path          string
	Before, After *Entry
}

// Diff yields, in walk order, what changed from s to after. It does not fetch
// the parts of their listings that are equal. It stops at the first error.
func (s *Snapshot) Diff(ctx context.Context, after *Snapshot) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		err := s.tree.Diff(ctx, after.tree, func(older, newer *listing.Entry) bool {
			var change Change
			if older != nil {
				change.Path = older.Path
				change.Before = new(newEntry(older))
			}
			if newer != nil {
				change.Path = newer.Path
				change.After = new(newEntry(newer))
			}
			return yield(change, nil)
		})
		if err != nil {
			yield(Change{}, err)
		}
	}
}

// WriteTar writes the entry at path, and all inside it, as a tar archive whose
// names start at that entry's name. It stops at the first thing it cannot read.
func (s *Snapshot) WriteTar(ctx context.Context, w io.Writer, path string) error {
	return publicError(s.tree.WriteTar(ctx, w, path))
}

// A File is the content of a file in a snapshot. It is safe for concurrent use.
type File struct {
	ctx   context.Context
	tree  *browse.Tree
	entry *listing.Entry
}

// OpenFile opens a file. The context also governs all reads from it.
func (s *Snapshot) OpenFile(ctx context.Context, path string) (*File, error) {
	e, err := s.Stat(ctx, path)
	if err != nil {
		return nil, err
	}
	if !e.Mode.IsRegular() {
		return nil, fmt.Errorf("%q is not a plain file", e.Path)
	}
	return &File{ctx, s.tree, e.stored}, nil
}

// Size returns the file's length.
func (f *File) Size() int64 { return f.entry.Size }

// ReadAt implements io.ReaderAt. It fetches only the chunks that it needs.
func (f *File) ReadAt(b []byte, offset int64) (n int, err error) {
	return f.tree.ReadAt(f.ctx, f.entry, b, offset)
}

// WriteTo writes the whole file, fetching well ahead.
func (f *File) WriteTo(w io.Writer) (n int64, err error) {
	n, err = f.tree.WriteFile(f.ctx, w, f.entry)
	return n, publicError(err)
}
