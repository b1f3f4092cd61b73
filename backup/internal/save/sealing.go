package save

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"kith/backup/internal/dedup"
	"kith/backup/internal/index"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/crypto"
)

// sealing turns plaintext into stored chunks, several at a time.
type sealing struct {
	dedup.Domains
	space Space
	known *index.Index
	// Whoever takes a buffer owns it until it goes to start or free. Their
	// number bounds both the memory and the goroutines that seal.
	buffers chan []byte
	running sync.WaitGroup
}

func newSealing(space Space, secrets dedup.Secrets, known *index.Index) (*sealing, error) {
	if secrets.Convergence == (crypto.Secret{}) || secrets.Owner == (crypto.Secret{}) {
		return nil, errors.New("a backup needs both the convergence secret and the owner's secret")
	}
	s := &sealing{Domains: dedup.New(secrets), space: space, known: known, buffers: make(chan []byte, parallel.Workers()+3)}
	for range cap(s.buffers) {
		s.buffers <- nil
	}
	return s, nil
}

func (s *sealing) buffer(ctx context.Context) ([]byte, error) {
	select {
	case buf := <-s.buffers:
		if buf == nil {
			buf = make([]byte, 0, crypto.MaxPlain) // Only the part that is used takes memory.
		}
		return buf[:0], nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *sealing) free(buf []byte) { s.buffers <- buf }

// A sealingChunk is a data chunk on its way to the space.
type sealingChunk struct {
	done   chan struct{}
	extent listing.Extent // the whole chunk
	err    error
}

func newSealingChunk() *sealingChunk { return &sealingChunk{done: make(chan struct{})} }

func (c *sealingChunk) ready() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// start seals and stores the plaintext in a buffer, and then frees the buffer.
func (s *sealing) start(ctx context.Context, c *sealingChunk, in *dedup.Domain, buf []byte) {
	s.running.Go(func() {
		c.extent = listing.Extent{Length: int64(len(buf)), ChunkSize: uint32(len(buf))}
		c.extent.Ref, c.err = s.store(ctx, in, buf, false)
		s.free(buf)
		close(c.done)
	})
}

// listingStore stores listing chunks, which are always the owner's alone.
func (s *sealing) listingStore(ctx context.Context) listing.Store {
	return func(plain []byte) (crypto.Ref, error) { return s.store(ctx, s.Owner, plain, true) }
}

// A spaceError ends a backup, where an error in reading only skips a file.
type spaceError struct{ error }

func (e spaceError) Unwrap() error { return e.error }

func (s *sealing) store(ctx context.Context, in *dedup.Domain, plain []byte, isListing bool) (crypto.Ref, error) {
	prepared := in.Prepare(plain)
	ref := crypto.Ref{Key: prepared.Key()}
	var known, kept bool
	var err error
	ref.ID, known = s.known.Chunk(ref.Key)
	if known {
		kept, err = s.space.Keep(ref.ID)
	}
	if !kept && err == nil {
		if ref.ID, err = s.seal(ctx, prepared, isListing); err == nil {
			s.known.AddChunk(ref, uint32(len(plain)))
		}
	}
	if err != nil {
		return crypto.Ref{}, spaceError{fmt.Errorf("store a chunk: %w", err)}
	}
	return ref, nil
}

// sealedBuffers lend a chunk its memory until the space has it.
var sealedBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (s *sealing) seal(ctx context.Context, prepared crypto.Plaintext, isListing bool) (crypto.ID, error) {
	buf := sealedBuffers.Get().(*[]byte)
	defer sealedBuffers.Put(buf)
	chunk := prepared.SealInto(*buf)
	*buf = chunk.Bytes()
	kept, err := s.space.Keep(chunk.ID())
	if !kept && err == nil {
		err = s.space.Put(ctx, chunk, isListing)
	}
	return chunk.ID(), err
}
