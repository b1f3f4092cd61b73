package listing

import (
	"container/list"
	"context"
	"fmt"
	"sync"

	"kith/crypto"
)

// A Getter gives verified chunks, and is safe for concurrent use.
type Getter interface {
	Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error)
}

// Fetch gets a chunk and opens it.
func Fetch(ctx context.Context, from Getter, ref crypto.Ref) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	chunk, err := from.Get(ctx, ref.ID)
	if err != nil {
		return nil, err
	}
	plain, err := chunk.Open(ref.Key)
	if err != nil {
		return nil, fmt.Errorf("chunk %.16s: %w", ref.ID, err)
	}
	return plain, nil
}

// A Reader opens chunks and remembers those used last. It is safe for concurrent use.
type Reader struct {
	from Getter

	mu       sync.Mutex
	room     int
	recent   list.List // of *opened, newest first
	byRef    map[crypto.Ref]*list.Element
	fetching map[crypto.Ref]chan struct{}
}

type opened struct {
	ref   crypto.Ref
	plain []byte
}

func (o *opened) cost() int { return cap(o.plain) + 256 }

// NewReader returns a reader that remembers up to so many bytes.
func NewReader(from Getter, remember int) *Reader {
	return &Reader{from: from, room: remember, byRef: map[crypto.Ref]*list.Element{}, fetching: map[crypto.Ref]chan struct{}{}}
}

// Plaintext returns a chunk's plaintext, which the caller must not change.
func (r *Reader) Plaintext(ctx context.Context, ref crypto.Ref) ([]byte, error) {
	for ctx.Err() == nil {
		r.mu.Lock()
		if element, ok := r.byRef[ref]; ok {
			r.recent.MoveToFront(element)
			r.mu.Unlock()
			return element.Value.(*opened).plain, nil
		}
		other, busy := r.fetching[ref]
		if !busy {
			r.fetching[ref] = make(chan struct{})
		}
		r.mu.Unlock()
		if !busy {
			return r.fetch(ctx, ref)
		}
		// If the other caller fails or gives up, this one tries for itself.
		select {
		case <-other:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (r *Reader) fetch(ctx context.Context, ref crypto.Ref) ([]byte, error) {
	plain, err := Fetch(ctx, r.from, ref)
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.fetching[ref])
	delete(r.fetching, ref)
	if err != nil {
		return nil, err
	}
	chunk := &opened{ref, plain}
	r.byRef[ref] = r.recent.PushFront(chunk)
	for r.room -= chunk.cost(); r.room < 0; {
		oldest := r.recent.Remove(r.recent.Back()).(*opened)
		delete(r.byRef, oldest.ref)
		r.room += oldest.cost()
	}
	return plain, nil
}

// Head opens a listing.
func (r *Reader) Head(ctx context.Context, ref crypto.Ref) (*Head, error) {
	plain, err := r.Plaintext(ctx, ref)
	if err != nil {
		return nil, err
	}
	return decodeHead(plain)
}

// Part returns the bytes that a data extent stands for, given its chunk's plaintext.
func (x Extent) Part(plain []byte) ([]byte, error) {
	if len(plain) != int(x.ChunkSize) {
		return nil, fmt.Errorf("%w: chunk %.16s holds %d bytes, not %d", ErrMalformed, x.Ref.ID, len(plain), x.ChunkSize)
	}
	return plain[x.Offset:][:x.Length], nil
}
