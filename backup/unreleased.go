package backup

import (
	"context"
	"iter"

	"kith/backup/internal/listing"
	"kith/backup/internal/store"
	"kith/crypto"
	"kith/internal/backupext"
)

// This file has the part of the package that only kith itself may use. Package backupext documents it.

func init() {
	backupext.ContentOf = contentOf
	backupext.FreeSpace = store.FreeSpace
	backupext.Unshared = func(entry interface{ Name() string }) bool {
		stored := entry.(Entry).stored
		return stored != nil && stored.Is(listing.Unshared)
	}
}

func saveExtension(space Space) backupext.Save {
	if extended, ok := space.(interface{ SaveExtension() backupext.Save }); ok {
		return extended.SaveExtension()
	}
	return backupext.Save{}
}

func restoreExtension(from Source) backupext.Restore {
	if extended, ok := from.(interface{ RestoreExtension() backupext.Restore }); ok {
		return extended.RestoreExtension()
	}
	return backupext.Restore{}
}

func contentOf(ctx context.Context, from backupext.Getter, encodedRoot []byte, path string) iter.Seq2[crypto.ID, error] {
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
