package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/rogpeppe/go-internal/robustio"
	"golang.org/x/sync/errgroup"

	"kith/backup/durable"
	"kith/crypto"
)

const (
	// syncers is how many files are synced at once, so that they share journal commits.
	syncers = 16
	// markSuffix follows the ID in the name of a condemned chunk's mark.
	markSuffix = "out"
)

// A Staged chunk is in the staging folder.
type Staged struct {
	ID   crypto.ID
	Size int64
	path string
}

// Stage writes a chunk without waiting for the disk.
func (s *Store) Stage(chunk crypto.Chunk) (Staged, error) {
	f, err := os.CreateTemp(s.staging, chunk.ID().String()+".")
	if err != nil {
		return Staged{}, err
	}
	staged := Staged{chunk.ID(), chunk.Size(), f.Name()}
	_, err = f.Write(chunk.Bytes())
	startWriteback(f)
	if err = errors.Join(err, f.Close()); err != nil {
		s.Discard(staged)
		return Staged{}, err
	}
	return staged, nil
}

// Sync makes staged chunks durable.
func (s *Store) Sync(batch []Staged) error {
	var group errgroup.Group
	group.SetLimit(syncers)
	for _, staged := range batch {
		group.Go(func() error {
			f, err := os.OpenFile(staged.path, os.O_WRONLY, 0)
			if err != nil {
				return err
			}
			return errors.Join(f.Sync(), f.Close())
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return durable.SyncDir(s.staging)
}

// Publish puts synced chunks in their places. Even if it fails they can be read, and
// outlive a crash.
func (s *Store) Publish(batch ...Staged) error {
	var errs []error
	ids := make([]crypto.ID, len(batch))
	for i, staged := range batch {
		ids[i] = staged.ID
		errs = append(errs, s.place(staged))
	}
	if err := errors.Join(append(errs, s.syncFolders(ids))...); err != nil {
		s.readFromStaging(batch...)
		return err
	}
	for _, staged := range batch {
		s.discardUnpublished(staged.ID)
	}
	s.Discard(batch...)
	return nil
}

// place gives a chunk a second name, so that the first can stay until that is synced:
// not every file system renames between folders in one step. One that has no links gets
// a rename all the same, as does a chunk that is to replace a file.
func (s *Store) place(staged Staged) error {
	to := s.path(staged.ID)
	if os.Link(staged.path, to) == nil {
		return nil
	}
	if err := os.Mkdir(filepath.Dir(to), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if os.Link(staged.path, to) == nil {
		return nil
	}
	return robustio.Rename(staged.path, to)
}

// syncFolders makes the chunks' names durable, or their absence.
func (s *Store) syncFolders(ids []crypto.ID) error {
	folders := map[string]bool{}
	for _, id := range ids {
		folders[s.dir] = true
		folders[filepath.Dir(s.path(id))] = true
	}
	var group errgroup.Group
	group.SetLimit(syncers)
	for folder := range folders {
		group.Go(func() error { return unlessMissing(durable.SyncDir(folder)) })
	}
	return group.Wait()
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// readFromStaging has chunks read from staging until the next Recover.
func (s *Store) readFromStaging(batch ...Staged) {
	for _, staged := range batch {
		if _, err := os.Stat(staged.path); !errors.Is(err, fs.ErrNotExist) { // Else it was renamed.
			s.unpublished.Store(staged.ID, staged.path)
		}
	}
}

func (s *Store) discardUnpublished(id crypto.ID) {
	if path, ok := s.unpublished.LoadAndDelete(id); ok {
		s.Discard(Staged{path: path.(string)})
	}
}

// Discard deletes staged chunks. What it fails to delete, Recover will.
func (s *Store) Discard(batch ...Staged) {
	for _, staged := range batch {
		_ = os.Remove(staged.path)
	}
}

func (s *Store) mark(id crypto.ID) string {
	return filepath.Join(s.staging, id.String()+"."+markSuffix)
}

// Condemn marks chunks, for Recover to delete if the index no longer lists them. A full
// disk goes without the marks, so that deleting never needs free space.
func (s *Store) Condemn(ids []crypto.ID) (err error) {
	for i := 0; i < len(ids) && err == nil; i++ {
		err = os.WriteFile(s.mark(ids[i]), nil, 0o600)
	}
	if err == nil && len(ids) > 0 {
		err = durable.SyncDir(s.staging)
	}
	if Full(err) {
		return nil
	}
	return err
}

// Condemned reports whether a chunk has a mark.
func (s *Store) Condemned(id crypto.ID) bool {
	_, err := os.Stat(s.mark(id))
	return err == nil
}

// Delete deletes condemned chunks. What it fails to delete, Recover will.
func (s *Store) Delete(ids []crypto.ID) error {
	var errs []error
	for _, id := range ids {
		s.discardUnpublished(id)
		errs = append(errs, unlessMissing(os.Remove(s.path(id))))
	}
	if err := errors.Join(append(errs, s.syncFolders(ids))...); err != nil {
		return err
	}
	for _, id := range ids {
		s.Discard(Staged{path: s.mark(id)})
	}
	return nil
}

// Recover publishes each whole staged chunk that the index lists, deletes each marked
// chunk that it does not, and empties staging. Nothing else may use the store meanwhile.
func (s *Store) Recover(indexed func(crypto.ID) (bool, error)) error {
	entries, err := os.ReadDir(s.staging)
	if err != nil {
		return err
	}
	var arriving, unread []Staged
	var leaving []crypto.ID
	for _, entry := range entries {
		name, suffix, _ := strings.Cut(entry.Name(), ".")
		id, err := crypto.ParseID(name)
		if err != nil {
			continue
		}
		staged := Staged{ID: id, path: filepath.Join(s.staging, entry.Name())}
		keep, err := indexed(id)
		if err == nil && keep && suffix != markSuffix {
			keep, err = s.isWhole(staged)
			if Unreadable(err) {
				unread = append(unread, staged)
			}
		}
		switch {
		case Unreadable(err): // It may be readable later.
		case err != nil:
			return fmt.Errorf("finishing an interrupted write: %w", err)
		case keep && suffix != markSuffix:
			arriving = append(arriving, staged)
		case !keep && suffix == markSuffix:
			leaving = append(leaving, id)
		default:
			s.Discard(staged)
		}
	}
	if err := errors.Join(s.Delete(leaving), s.republish(arriving), s.rescue(unread)); err != nil {
		return fmt.Errorf("finishing an interrupted write: %w", err)
	}
	return nil
}

// isWhole reports whether the staged copy of a listed chunk is whole. It need not be:
// it may be a second copy, which was never synced.
func (s *Store) isWhole(staged Staged) (bool, error) {
	_, err := s.read(staged.path, staged.ID)
	if errors.Is(err, crypto.ErrMismatch) {
		return false, nil
	}
	return err == nil, err
}

func (s *Store) republish(batch []Staged) error {
	if len(batch) == 0 {
		return nil
	}
	if err := s.Sync(batch); err != nil {
		s.readFromStaging(batch...)
		return err
	}
	return s.Publish(batch...)
}

// rescue publishes staged chunks that could not be read, unless that might replace a whole
// file. Left in staging they would be found missing, be unlisted, and go at the next start.
// They need no sync: a copy that was acknowledged has had one.
func (s *Store) rescue(unread []Staged) error {
	for _, staged := range unread {
		if _, err := s.Get(staged.ID); errors.Is(err, fs.ErrNotExist) || errors.Is(err, crypto.ErrMismatch) {
			if err := s.Publish(staged); err != nil && !Unreadable(err) {
				return err
			}
		}
	}
	return nil
}
