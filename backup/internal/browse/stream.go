package browse

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/backup/internal/prefetch"
	"kith/backup/internal/report"
)

// A step of a stream is the start of an entry, or a piece of its content.
type step struct {
	entry *listing.Entry
	piece prefetch.Piece
}

// stream passes entries and their content on in order, fetching ahead. It calls
// scan twice. begin says whether it wants the entry's content.
func (t *Tree) stream(ctx context.Context, scan func(context.Context, func(*listing.Entry) error) error,
	begin func(*listing.Entry) (bool, error), write func([]byte) error,
) error {
	fetcher := prefetch.New(t.from)
	defer fetcher.Wait()
	if err := scan(ctx, func(e *listing.Entry) error { fetcher.Expect(e); return nil }); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	steps := make(chan step, 16<<10)
	group.Go(func() error {
		defer close(steps)
		return scan(ctx, func(e *listing.Entry) error { return t.requestSteps(ctx, fetcher, e, steps) })
	})
	group.Go(func() (err error) {
		var current *listing.Entry
		var wanted bool
		for next := range steps {
			if next.entry != nil {
				current = next.entry
				wanted, err = begin(current)
			} else if wanted {
				var data []byte
				if data, err = next.piece.Wait(); err == nil {
					err = prefetch.Expand(ctx, next.piece.Extent.Length, data, write)
				}
			}
			if err != nil {
				return report.Problem{Path: current.Path, Err: err}
			}
			fetcher.Release(next.piece)
		}
		return nil
	})
	return group.Wait()
}

func (t *Tree) requestSteps(ctx context.Context, fetcher *prefetch.Prefetcher, e *listing.Entry, steps chan<- step) error {
	defer fetcher.Pass(e)
	if err := parallel.Send(ctx, steps, step{entry: e}); err != nil {
		return err
	}
	err := t.Listings.Extents(ctx, e.Extents, func(offset int64, x listing.Extent) error {
		if x.Level > 0 {
			return nil
		}
		piece, err := fetcher.Request(ctx, offset, x)
		if err != nil {
			return err
		}
		return parallel.Send(ctx, steps, step{piece: piece})
	})
	if err != nil {
		return fmt.Errorf("%q: %w", e.Path, err)
	}
	return nil
}
