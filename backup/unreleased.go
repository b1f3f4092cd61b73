package backup

import (
	"context"
	"iter"

	"kith/crypto"
	"kith/internal/snapshots"
)

func init() { snapshots.ContentOf = contentOf }

func contentOf(ctx context.Context, from snapshots.Source, encodedRoot []byte, path string) iter.Seq2[crypto.ID, error] {
	return func(yield func(crypto.ID, error) bool) {
		var root Root
		var snapshot *Snapshot
		err := root.UnmarshalBinary(encodedRoot)
		if err == nil {
			snapshot, err = Open(ctx, from, root)
		}
		if err == nil {
			err = snapshot.tree.Content(ctx, path, func(id crypto.ID) bool { return yield(id, nil) })
		}
		if err != nil {
			yield(crypto.ID{}, err)
		}
	}
}
