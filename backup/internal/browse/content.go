package browse

import (
	"context"
	"errors"

	"kith/backup/internal/listing"
	"kith/crypto"
)

var errEnough = errors.New("the visitor has seen enough")

// Content visits the data chunks of path and of all below it, in walk order, until visit returns false.
func (t *Tree) Content(ctx context.Context, path string, visit func(crypto.ID) bool) error {
	visitEntry := func(e *listing.Entry) error {
		return t.Listings.Extents(ctx, e.Extents, func(_ int64, x listing.Extent) error {
			if !x.Zeros() && !visit(x.Ref.ID) {
				return errEnough
			}
			return nil
		})
	}
	top, err := t.Stat(ctx, path)
	switch {
	case err != nil:
	case top.Kind != listing.Folder:
		err = visitEntry(top)
	default:
		for e, readErr := range t.Entries(ctx, path, true) {
			if err = readErr; err == nil {
				err = visitEntry(e)
			}
			if err != nil {
				break
			}
		}
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}
