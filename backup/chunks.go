package backup

import (
	"context"
	"errors"
	"iter"

	"kith/backup/internal/listing"
	"kith/crypto"
	"kith/internal/fault"
)

// Chunks calls visit, from one goroutine, for every chunk that the roots refer
// to: once as a listing chunk, or once as data, or rarely once as each. What
// snapshots share is read only once, and a listing chunk is visited before it is read.
//
// If any listing chunk is unreadable Chunks fails, and nothing may be concluded
// about the chunks that it has not visited.
func Chunks(ctx context.Context, from Source, roots []Root, visit func(id crypto.ID, listing bool) error) error {
	heads := make([]crypto.Ref, len(roots))
	for i, root := range roots {
		heads[i] = root.head
	}
	return listing.Chunks(ctx, from, heads, visit)
}

var errLost = fault.New(fault.ChunkLost, "a chunk that it needs is lost")

// Needing yields, in walk order, the files that need a chunk for which lost
// returns true, which it may call concurrently.
// For a part of the listing that is lost or unreadable it yields an
// error that says which paths lie there, and can go on past it.
func (s *Snapshot) Needing(ctx context.Context, lost func(crypto.ID) bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		// Lost listing chunks are not asked for, since that could wait on the network.
		without := *s
		without.listings = listing.NewReader(sourceWithout{s.from, lost}, 0)
		for e, err := range without.Walk(ctx, "") {
			if err == nil {
				err = without.listings.Extents(ctx, e.stored.Extents, func(_ int64, x listing.Extent) error {
					if !x.Zeros() && lost(x.Ref.ID) {
						return errLost
					}
					return nil
				})
				if err == nil {
					continue
				}
				if errors.Is(err, errLost) {
					err = nil
				} else {
					err = Problem{e.Path, err}
				}
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

type sourceWithout struct {
	Source
	lost func(crypto.ID) bool
}

func (s sourceWithout) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if s.lost(id) {
		return crypto.Chunk{}, errLost
	}
	return s.Source.Get(ctx, id)
}
