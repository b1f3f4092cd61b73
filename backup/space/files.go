package space

import (
	"errors"

	"kith/backup/internal/store"
	"kith/crypto"
)

// These keep a space's files in step with its index, when a change to that has failed
// or was cut short.

// finishDeleting deletes condemned files, given the result of taking them out of the index.
//
// If that failed because the disk is full they are deleted all the same, or a full disk
// could never be freed. The index then lists chunks that are gone, until the next try or
// until one is asked for. After any other failure the files stay.
func finishDeleting(files *store.Store, condemned []crypto.ID, updateErr error) error {
	if updateErr == nil || errors.Is(updateErr, ErrFull) {
		return errors.Join(updateErr, files.Delete(condemned))
	}
	return updateErr // The next start deletes those that the index no longer lists.
}

// recoverFiles finishes or undoes the writes and deletions that a crash interrupted, by what
// the index lists. An index that is yet to be built lists nothing, so then every chunk is kept.
// Otherwise a full disk is no error: listed chunks can be read where they are staged.
func recoverFiles(files *store.Store, built bool, listed func(crypto.ID) (bool, error)) error {
	if !built {
		return files.Recover(func(crypto.ID) (bool, error) { return true, nil })
	}
	if err := files.Recover(listed); !store.Full(err) {
		return err
	}
	return nil
}

// readable reports whether a chunk's file can be read and is intact. One that was written
// off as unreadable may be, if the fault was a passing one such as a loose cable.
func readable(files *store.Store, id crypto.ID) bool {
	_, err := files.Get(id)
	return err == nil
}
