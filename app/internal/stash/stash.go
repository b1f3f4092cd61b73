// Package stash keeps the chunks that a waiting restore has fetched and cannot use yet. A file
// whose chunks are on several hosts then comes back even if those are never on together.
//
// It is only a cache: a chunk is checked against its ID whenever it is read.
package stash

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"kith/backup"
	"kith/backup/durable"
	"kith/crypto"
	"kith/internal/backupext"
)

// ErrNoRoom means that a chunk was not kept, as the disk is nearly full.
var ErrNoRoom = errors.New("the disk has too little room to keep what the hosts have given so far")

// A Stash is one attempt's use of a folder of chunks. It is safe for concurrent use.
type Stash struct {
	dir     string
	hosts   backup.Source
	minFree int64

	mu sync.Mutex
	// wanted are the chunks that this attempt has asked to keep.
	wanted map[crypto.ID]bool
}

// Open returns the stash in dir, which is made when first needed. It gets chunks from hosts, and
// keeps none that would leave less than minFree bytes of the disk.
func Open(dir string, hosts backup.Source, minFree int64) *Stash {
	return &Stash{dir: dir, hosts: hosts, minFree: minFree, wanted: map[crypto.ID]bool{}}
}

func (s *Stash) path(id crypto.ID) string { return filepath.Join(s.dir, id.String()) }

func (s *Stash) read(id crypto.ID) (crypto.Chunk, error) {
	sealed, err := os.ReadFile(s.path(id))
	if err != nil {
		return crypto.Chunk{}, err
	}
	return crypto.Verify(id, sealed)
}

// Get returns a chunk from the stash, or else from the hosts. It does not keep it.
func (s *Stash) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if chunk, err := s.read(id); err == nil {
		return chunk, nil
	}
	return s.hosts.Get(ctx, id)
}

// Want notes that a chunk is still needed, and reports whether that is news.
func (s *Stash) Want(id crypto.ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	known := s.wanted[id]
	s.wanted[id] = true
	return !known
}

// Keep is Get for a chunk that will be needed again. keepErr says why one that was fetched is not kept.
func (s *Stash) Keep(ctx context.Context, id crypto.ID) (chunk crypto.Chunk, keepErr, err error) {
	s.Want(id)
	if chunk, err := s.read(id); err == nil {
		return chunk, nil, nil
	}
	chunk, err = s.hosts.Get(ctx, id)
	if err != nil {
		return chunk, nil, err
	}
	if err := s.CheckRoom(chunk.Size()); err != nil {
		return chunk, err, nil
	}
	return chunk, durable.WriteFile(s.path(id), chunk.Bytes()), nil
}

// CheckRoom returns an error unless the disk can spare so many bytes.
func (s *Stash) CheckRoom(bytes int64) error {
	if err := durable.MkdirAll(s.dir); err != nil {
		return err
	}
	free, err := backupext.FreeSpace(s.dir)
	if err == nil && free-bytes < s.minFree {
		return ErrNoRoom
	}
	return err
}

// DropUnwanted deletes the chunks that this attempt has not wanted. Call it only after
// an attempt that has seen all that is still to be restored.
func (s *Stash) DropUnwanted() error {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, entry := range entries {
		if id, _ := crypto.ParseID(entry.Name()); !s.wanted[id] {
			err = errors.Join(err, os.Remove(filepath.Join(s.dir, entry.Name())))
		}
	}
	return err
}
