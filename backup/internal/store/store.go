// Package store keeps chunks as files, one each, at DIR/ab/<hex ID>.
//
// Its caller keeps an index of what is stored. While a chunk's entry changes, a synced
// file in DIR/staging names it: the chunk itself on its way in, or a mark on its way out.
//
//	Stage, Sync, (add to the index), Publish
//	Condemn, (remove from the index), Delete
//
// After a crash, Recover finishes or undoes each change, by what the index says. So the
// two always agree, and neither opening nor syncing has to visit every folder.
package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"kith/backup/buffer"
	"kith/backup/durable"
	"kith/crypto"
	"kith/internal/freedisk"
)

// A Store is one folder of chunks. It is safe for concurrent use.
type Store struct {
	dir, staging string
	// unpublished has, by ID, the staged paths of chunks that Publish did not finish with.
	unpublished sync.Map
	read        func(path string, id crypto.ID) (crypto.Chunk, error) // Tests make it fail.
}

// At returns the store in dir, without touching the disk.
func At(dir string) *Store {
	return &Store{dir: dir, staging: filepath.Join(dir, "staging"), read: read}
}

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

// locate returns where a chunk is to be read.
func (s *Store) locate(id crypto.ID) string {
	if staged, ok := s.unpublished.Load(id); ok {
		return staged.(string)
	}
	return s.path(id)
}

// Has reports whether the chunk has a file of the right size.
func (s *Store) Has(id crypto.ID, size int64) bool {
	info, err := os.Stat(s.locate(id))
	return err == nil && info.Size() == size
}

// Get reads and verifies a chunk. The caller owns its bytes.
func (s *Store) Get(id crypto.ID) (crypto.Chunk, error) { return s.read(s.locate(id), id) }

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
func (s *Store) Disk() (free, total int64, err error) { return freedisk.Of(s.dir) }

// FreeSpace returns the free bytes of a folder's file system.
func FreeSpace(dir string) (int64, error) {
	free, _, err := freedisk.Of(dir)
	return free, err
}
