package space

import (
	"errors"

	"kith/backup/internal/store"
	"kith/crypto"
)

// These keep a space's files in step with its index, when a change to that has failed
// or was cut short.

// settle finishes a withdrawal once the index has, or has not, been updated. On a
// disk too full for the index the decision stands and the files go, so that the
// next try has room; until then they are found missing when asked for.
func settle(files *store.Store, leaving []crypto.ID, updateErr error) error {
	if updateErr == nil || errors.Is(updateErr, ErrFull) {
		return errors.Join(updateErr, files.Delete(leaving))
	}
	return updateErr // The next start settles their marks.
}

// recoverFiles keeps every chunk if the index is yet to be built. Otherwise it lets a
// space open on a full disk, where what is listed can be read from staging.
func recoverFiles(files *store.Store, built bool, listed func(crypto.ID) (bool, error)) error {
	if !built {
		return files.Recover(func(crypto.ID) (bool, error) { return true, nil })
	}
	if err := files.Recover(listed); !store.Full(err) {
		return err
	}
	return nil
}

// readable reports whether the file of a chunk that was given up is whole after all, as
// it is when the fault was a loose cable's.
func readable(files *store.Store, id crypto.ID) bool {
	_, err := files.Get(id)
	return err == nil
}
