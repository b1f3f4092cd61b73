// Package store keeps chunks as files, one each, at DIR/ab/<hex ID>.
//
// Its caller keeps an index of what is stored. A chunk enters and leaves by way
// of DIR/staging, and is there while the index changes:
//
//	Stage, Sync, (add to the index), Publish
//	Withdraw, (remove from the index), Discard
//
// After a crash, Recover settles each staged file by what the index says. So the
// two always agree, and neither opening nor syncing has to visit every folder.
package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"kith/backup/buffer"
	"kith/backup/durable"
	"kith/crypto"
)

// syncers is how many files are synced at once, so that they share journal commits.
const syncers = 16

// A Store is one folder of chunks. It is safe for concurrent use.
type Store struct{ dir, staging string }

// A Staged chunk is in the staging folder.
type Staged struct {
	ID   crypto.ID
	Size int64
	path string
}

// At returns the store in dir, without touching the disk.
func At(dir string) *Store { return &Store{dir, filepath.Join(dir, "staging")} }

// Present reports whether the store's folder is there. The empty mount point of
// an absent disk has no staging folder, and so is not a store.
func (s *Store) Present() bool {
	_, err := os.Stat(s.staging)
	return err == nil
}

// Create makes the store's folder.
func (s *Store) Create() error { return durable.MkdirAll(s.staging) }

func (s *Store) path(id crypto.ID) string {
	name := id.String()
	return filepath.Join(s.dir, name[:2], name)
}

// Has reports whether the chunk has a file of the right size.
func (s *Store) Has(id crypto.ID, size int64) bool {
	info, err := os.Stat(s.path(id))
	return err == nil && info.Size() == size
}

// Get reads and verifies a chunk. The caller owns its bytes.
func (s *Store) Get(id crypto.ID) (crypto.Chunk, error) { return read(s.path(id), id) }

func read(path string, id crypto.ID) (crypto.Chunk, error) {
	f, err := os.Open(path)
	if err != nil {
		return crypto.Chunk{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return crypto.Chunk{}, err
	}
	sealed := buffer.Take(int(min(info.Size(), crypto.MaxSealed+1)))
	if _, err := io.ReadFull(f, sealed); err != nil {
		return crypto.Chunk{}, err
	}
	return crypto.Verify(id, sealed)
}

// Uncache says that a chunk will not be read again soon, so that the system can
// use its memory for the next.
func (s *Store) Uncache(id crypto.ID) { uncache(s.path(id)) }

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

// Publish moves staged chunks to their places. The moves need no sync: one that
// a power cut undoes is made again by Recover.
func (s *Store) Publish(batch ...Staged) error {
	var errs []error
	for _, staged := range batch {
		to := s.path(staged.ID)
		err := os.Rename(staged.path, to)
		if errors.Is(err, fs.ErrNotExist) {
			if err = os.Mkdir(filepath.Dir(to), 0o700); err == nil || errors.Is(err, fs.ErrExist) {
				err = os.Rename(staged.path, to)
			}
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// Withdraw moves a chunk back to staging. On a disk too full even for that, it
// deletes the chunk outright, so that deleting never needs free space.
func (s *Store) Withdraw(id crypto.ID) (Staged, error) {
	staged := Staged{ID: id, path: filepath.Join(s.staging, id.String()+".out")}
	err := os.Rename(s.path(id), staged.path)
	if Full(err) {
		err = os.Remove(s.path(id))
	}
	if errors.Is(err, fs.ErrNotExist) && s.Present() {
		err = nil
	}
	return staged, err
}

// Discard deletes staged chunks. What it fails to delete, Recover will.
func (s *Store) Discard(batch ...Staged) {
	for _, staged := range batch {
		_ = os.Remove(staged.path)
	}
}

// Recover publishes each whole staged chunk that the index lists, and deletes
// the other staged files. Nothing else may use the store meanwhile.
func (s *Store) Recover(indexed func(crypto.ID) (bool, error)) error {
	entries, err := os.ReadDir(s.staging)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		id, err := crypto.ParseID(name)
		if err != nil {
			continue
		}
		if err := s.settle(Staged{ID: id, path: filepath.Join(s.staging, entry.Name())}, indexed); err != nil {
			return fmt.Errorf("finishing an interrupted write: %w", err)
		}
	}
	return nil
}

func (s *Store) settle(staged Staged, indexed func(crypto.ID) (bool, error)) error {
	listed, err := indexed(staged.ID)
	if err != nil {
		return err
	}
	if listed {
		// It may be a second, unsynced copy of a listed chunk, so check and sync it.
		switch _, err := read(staged.path, staged.ID); {
		case err == nil:
			return errors.Join(s.Sync([]Staged{staged}), s.Publish(staged))
		case !errors.Is(err, crypto.ErrMismatch):
			return err
		}
	}
	s.Discard(staged)
	return nil
}

// A File is a published chunk as its folder lists it.
type File struct {
	ID   crypto.ID
	Size int64
}

// List returns the chunks whose IDs start with the given byte.
func (s *Store) List(first byte) ([]File, error) {
	entries, err := os.ReadDir(filepath.Join(s.dir, fmt.Sprintf("%02x", first)))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var files []File
	for _, entry := range entries {
		id, err := crypto.ParseID(entry.Name())
		if err != nil || id[0] != first {
			continue
		}
		if info, err := entry.Info(); err == nil {
			files = append(files, File{id, info.Size()})
		}
	}
	return files, nil
}

// Disk returns the free and total bytes of the store's file system.
func (s *Store) Disk() (free, total int64, err error) { return diskSpace(s.dir) }
