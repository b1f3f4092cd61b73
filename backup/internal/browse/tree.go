// Package browse reads a snapshot without restoring it: its entries, its files' content,
// a tar archive of it, and how it differs from another.
package browse

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/crypto"
	"kith/internal/fault"
)

// A Tree is an open snapshot. It is safe for concurrent use.
type Tree struct {
	Head     *listing.Head
	Listings *listing.Reader
	data     *listing.Reader
	from     listing.Getter
}

// Open reads a snapshot's head.
func Open(ctx context.Context, from listing.Getter, ref crypto.Ref) (*Tree, error) {
	listings := listing.NewReader(from, 8<<20)
	head, err := listings.Head(ctx, ref)
	if err != nil {
		return nil, &fault.Error{Kind: fault.SnapshotUnreadable, Cause: err, Err: fmt.Errorf("cannot open the snapshot: %w", err)}
	}
	return &Tree{Head: head, Listings: listings, data: listing.NewReader(from, 16<<20), from: from}, nil
}

// Locate returns the path in the snapshot for a path on disk, by the innermost source that holds it.
func (t *Tree) Locate(onDisk string) (path string, ok bool) {
	nearest := 0
	for _, source := range t.Head.Sources {
		if rest, inside := disk.Within(onDisk, source.Origin); inside && filepath.IsAbs(onDisk) && len(source.Origin) > nearest {
			path = listing.Clean(source.Path + "/" + rest)
			nearest = len(source.Origin)
		}
	}
	return path, nearest > 0
}

// find moves a cursor to path.
func find(cursor *listing.Cursor, path string) (*listing.Entry, error) {
	path = listing.Clean(path)
	if path == "" {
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
func (t *Tree) Stat(ctx context.Context, path string) (*listing.Entry, error) {
	cursor := t.Listings.Cursor(ctx, t.Head)
	defer cursor.Close()
	return find(cursor, path)
}

// Entries yields a folder's entries and, if deep is set, all that is inside those. For an
// unreadable part of the listing it yields an error, and can go on past it.
func (t *Tree) Entries(ctx context.Context, path string, deep bool) iter.Seq2[*listing.Entry, error] {
	return func(yield func(*listing.Entry, error) bool) {
		cursor := t.Listings.Cursor(ctx, t.Head)
		defer cursor.Close()
		folder, err := find(cursor, path)
		if err == nil && folder.Kind != listing.Folder {
			err = fmt.Errorf("%q is not a folder", folder.Path)
		}
		if err != nil {
			yield(nil, err)
			return
		}
		yieldInside(cursor, folder.Path, deep, yield)
	}
}

func yieldInside(cursor *listing.Cursor, folder string, deep bool, yield func(*listing.Entry, error) bool) {
	limit := ""
	if folder != "" {
		limit = listing.After(folder)
	}
	for {
		e, err := cursor.Next(limit)
		if err != nil && yield(nil, err) && errors.As(err, new(*listing.GapError)) {
			continue
		}
		if e == nil {
			return
		}
		parent, _ := listing.Split(e.Path)
		if (deep || parent == folder) && !yield(e, nil) {
			return
		}
		if !deep {
			cursor.SkipTo(listing.After(e.Path))
		}
	}
}
