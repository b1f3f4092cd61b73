// Package backup turns files into the chunks of a snapshot, and back.
//
// Save walks sources into a Space and returns a Root. Restore, Open and Diff
// read a Root from a Source, and Chunks finds all that Roots refer to. The
// package knows nothing of where chunks are kept. docs/internals/snapshots.md says what
// is saved, and in which format.
//
// This package declares the API, and forwards the work to internal/save,
// internal/restore and internal/browse.
//
// A path in a snapshot is where Restore puts the entry below its target: names
// joined by "/", such as "photos/2020/a.jpg". Names are bytes, and need not be UTF-8.
package backup

import (
	"context"
	"errors"
	"fmt"

	"kith/backup/internal/listing"
	"kith/crypto"
)

// A Source gives verified chunks, from the private space or from peers. It is
// safe for concurrent use. A call may take a round trip, so many are made at once.
// The caller owns the bytes of a chunk that it gets, and may overwrite them.
type Source interface {
	Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error)
}

// A Space holds the chunks of a running backup. It is safe for concurrent use.
//
// Every chunk of the new snapshot is given to Put or kept by Keep. So may be a
// few that the snapshot ends up without, as when a file is read twice.
type Space interface {
	Source
	// Keep says that the running backup refers to the chunk, and reports whether
	// it can be relied on. If not, it is sealed again from the source and Put.
	Keep(id crypto.ID) (bool, error)
	// Put stores a chunk, and may block. Making it durable is left to the caller of
	// Save. The chunk's bytes are overwritten once Put has returned.
	Put(ctx context.Context, chunk crypto.Chunk, listing bool) error
}

// A Root opens a whole snapshot. It holds a key, so it must be kept sealed.
type Root struct{ head crypto.Ref }

func headsOf(roots []Root) []crypto.Ref {
	heads := make([]crypto.Ref, len(roots))
	for i, root := range roots {
		heads[i] = root.head
	}
	return heads
}

const rootVersion = 1

// MarshalBinary returns the version, ID and key, in 65 bytes.
func (r Root) MarshalBinary() ([]byte, error) {
	return append(append([]byte{rootVersion}, r.head.ID[:]...), r.head.Key[:]...), nil
}

// UnmarshalBinary reads what MarshalBinary writes.
func (r *Root) UnmarshalBinary(b []byte) error {
	if len(b) > 0 && b[0] > rootVersion {
		return fmt.Errorf("snapshot format %d: %w", b[0], crypto.ErrNewerFormat)
	}
	if len(b) != 65 || b[0] != rootVersion {
		return errors.New("the snapshot's root is malformed")
	}
	r.head = crypto.Ref{ID: crypto.ID(b[1:]), Key: crypto.Key(b[33:])}
	return nil
}

// String names the root without its key.
func (r Root) String() string { return r.head.ID.String() }

// Secrets are what a snapshot is sealed under.
type Secrets struct {
	Convergence crypto.Secret // for shared files
	Owner       crypto.Secret // for listings and unshared files
}

// Chunks calls visit, from one goroutine, for every chunk that the roots refer
// to: once as a listing chunk, or once as data, or rarely once as each. What
// snapshots share is read only once, and a listing chunk is visited before it is read.
//
// If any listing chunk is unreadable Chunks fails, and nothing may be concluded
// about the chunks that it has not visited.
func Chunks(ctx context.Context, from Source, roots []Root, visit func(id crypto.ID, listing bool) error) error {
	return listing.Chunks(ctx, from, headsOf(roots), visit)
}
