package browse

import (
	"context"
	"errors"
	"iter"

	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/crypto"
	"kith/internal/fault"
)

var errLost = fault.New(fault.ChunkLost, "a chunk that it needs is lost")

// Needing yields the files that need a lost chunk, and an error for each part of the
// listing that is lost or unreadable.
func (t *Tree) Needing(ctx context.Context, lost func(crypto.ID) bool) iter.Seq2[*listing.Entry, error] {
	return func(yield func(*listing.Entry, error) bool) {
		// Lost listing chunks are not asked for, since that could wait on the network.
		without := *t
		without.Listings = listing.NewReader(sourceWithout{t.from, lost}, 0)
		stopAtLost := func(_ int64, x listing.Extent) error {
			if !x.Zeros() && lost(x.Ref.ID) {
				return errLost
			}
			return nil
		}
		without.Entries(ctx, "", true)(func(e *listing.Entry, err error) bool {
			if err != nil {
				return yield(nil, err)
			}
			switch err := without.Listings.Extents(ctx, e.Extents, stopAtLost); {
			case err == nil:
				return true
			case errors.Is(err, errLost):
				return yield(e, nil)
			default:
				return yield(e, report.Problem{Path: e.Path, Err: err})
			}
		})
	}
}

// A sourceWithout fails at once for the lost chunks.
type sourceWithout struct {
	listing.Getter
	lost func(crypto.ID) bool
}

func (s sourceWithout) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if s.lost(id) {
		return crypto.Chunk{}, errLost
	}
	return s.Getter.Get(ctx, id)
}
