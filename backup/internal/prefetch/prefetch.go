// Package prefetch fetches the data chunks of files ahead of those who write them out,
// within a budget of memory.
package prefetch

import (
	"container/list"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/semaphore"

	"kith/backup/buffer"
	"kith/backup/internal/listing"
	"kith/crypto"
)

const (
	// aheadBytes of plaintext may be on their way or waiting to be written. Over a
	// round trip of 100 ms that allows some 300 MB a second.
	aheadBytes = 32 << 20
	// MaxFetches may be in flight at once, however small their chunks: each is
	// charged at least minCharge of the budget.
	MaxFetches = 256
	minCharge  = aheadBytes / MaxFetches
	// Bundles that later files need are held whole up to wholeBytes. Older ones
	// are cut down to those files, and held up to packedBytes.
	wholeBytes  = 8 << 20
	packedBytes = 32 << 20
)

// A fetch is a chunk's plaintext, once done is closed.
type fetch struct {
	done  chan struct{}
	plain []byte
	err   error
	// memory is the buffer that plain lies in, if only one piece reads it.
	memory []byte
}

// get fetches and opens a chunk. A bundle is shared by many pieces, none of which knows
// that it is the last, so its memory is left to the garbage collector.
func (f *fetch) get(ctx context.Context, from listing.Getter, ref crypto.Ref, shared bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	chunk, err := from.Get(ctx, ref.ID)
	if err != nil {
		return err
	}
	var expanded []byte
	f.plain, err = chunk.OpenInPlace(ref.Key, func(size int) []byte {
		if shared {
			expanded = make([]byte, size)
		} else {
			expanded = buffer.Take(size)
		}
		return expanded
	})
	if err != nil {
		return fmt.Errorf("chunk %.16s: %w", ref.ID, err)
	}
	memory := chunk.Bytes()
	if expanded != nil {
		buffer.Free(memory)
		memory = expanded
	}
	if !shared {
		f.memory = memory
	}
	return nil
}

// A Piece is a run of a file's bytes that is on its way.
type Piece struct {
	Offset int64 // in the file
	Extent listing.Extent
	fetch  *fetch // nil for zeros
	charge int64
}

// Wait returns the piece's bytes, or nil for zeros.
func (p Piece) Wait() ([]byte, error) {
	if p.fetch == nil {
		return nil, nil
	}
	<-p.fetch.done
	if p.fetch.err != nil {
		return nil, p.fetch.err
	}
	return p.Extent.Part(p.fetch.plain)
}

type span struct{ offset, length uint32 }

func spanOf(x listing.Extent) span { return span{x.Offset, uint32(x.Length)} }

// A neededBundle is a bundle that files still to come lie in.
type neededBundle struct {
	uses []span // in walk order

	// While it is held:
	fetch   *fetch
	size    uint32
	packed  map[span]uint32 // where each use lies, unless the bundle is whole
	cache   *cache
	element *list.Element
}

// A cache holds bundles, oldest first.
type cache struct {
	bundles list.List
	bytes   int64
}

func (b *neededBundle) cost() int64 { return int64(b.size) + 32*int64(len(b.packed)) + 256 }

func (b *neededBundle) addTo(c *cache) {
	b.cache = c
	b.element = c.bundles.PushBack(b)
	c.bytes += b.cost()
}

func (b *neededBundle) drop() {
	if b.cache != nil {
		b.cache.bundles.Remove(b.element)
		b.cache.bytes -= b.cost()
	}
	*b = neededBundle{uses: b.uses}
}

// A Prefetcher fetches chunks ahead of those who write them, and each bundle
// about once. One goroutine tells it of every entry twice, in the same order:
// first to Expect, and then to Request and Pass. Any goroutine may Release.
type Prefetcher struct {
	from          listing.Getter
	budget        *semaphore.Weighted
	needed        map[crypto.Ref]*neededBundle
	whole, packed cache
	running       sync.WaitGroup
	// BeforeWait is called before Request waits for budget. It must hand all requested
	// pieces on to those who release them, or the wait would never end.
	BeforeWait func() error
}

// New returns a Prefetcher. Call Wait when done with it.
func New(from listing.Getter) *Prefetcher {
	return &Prefetcher{
		from: from, budget: semaphore.NewWeighted(aheadBytes), needed: map[crypto.Ref]*neededBundle{},
		BeforeWait: func() error { return nil },
	}
}

// Wait returns once no fetch is running.
func (p *Prefetcher) Wait() { p.running.Wait() }

// Expect notes the bundle that an entry will need, so that it is held until then.
func (p *Prefetcher) Expect(e *listing.Entry) {
	if !e.Is(listing.Bundled) {
		return
	}
	x := e.Extents[0]
	b := p.needed[x.Ref]
	if b == nil {
		b = new(neededBundle)
		p.needed[x.Ref] = b
	}
	b.uses = append(b.uses, spanOf(x))
}

// Pass says that an expected entry's content is requested, or never will be.
func (p *Prefetcher) Pass(e *listing.Entry) {
	if !e.Is(listing.Bundled) {
		return
	}
	ref := e.Extents[0].Ref
	if b := p.needed[ref]; b != nil {
		b.uses = b.uses[1:]
		if len(b.uses) == 0 {
			b.drop()
			delete(p.needed, ref)
		}
	}
}

// Request starts to get zeros or a data extent. The piece must be released.
func (p *Prefetcher) Request(ctx context.Context, offset int64, x listing.Extent) (Piece, error) {
	if x.Zeros() {
		return Piece{Offset: offset, Extent: x}, nil
	}
	b := p.needed[x.Ref]
	if b != nil && b.fetch != nil {
		if b.packed == nil {
			return Piece{Offset: offset, Extent: x, fetch: b.fetch}, nil
		}
		if at, ok := b.packed[spanOf(x)]; ok {
			x.Offset, x.ChunkSize = at, b.size
			return Piece{Offset: offset, Extent: x, fetch: b.fetch}, nil
		}
	}
	charge := max(int64(x.ChunkSize), minCharge)
	if !p.budget.TryAcquire(charge) {
		if err := p.BeforeWait(); err != nil {
			return Piece{}, err
		}
		if err := p.budget.Acquire(ctx, charge); err != nil {
			return Piece{}, err
		}
	}
	f := p.start(func(f *fetch) error { return f.get(ctx, p.from, x.Ref, b != nil) })
	if b != nil {
		b.drop()
		b.fetch, b.size = f, x.ChunkSize
		b.addTo(&p.whole)
		p.makeRoom()
	}
	return Piece{offset, x, f, charge}, nil
}

// Release returns a piece's share of the budget, once its fetch has ended. The
// piece's bytes must not be used afterwards.
func (p *Prefetcher) Release(done Piece) {
	if done.charge > 0 {
		<-done.fetch.done
		buffer.Free(done.fetch.memory)
		p.budget.Release(done.charge)
	}
}

func (p *Prefetcher) start(get func(*fetch) error) *fetch {
	f := &fetch{done: make(chan struct{})}
	p.running.Go(func() {
		f.err = get(f)
		close(f.done)
	})
	return f
}

func (p *Prefetcher) makeRoom() {
	for p.whole.bytes > wholeBytes {
		p.pack(p.whole.bundles.Front().Value.(*neededBundle))
	}
	for p.packed.bytes > packedBytes {
		p.packed.bundles.Front().Value.(*neededBundle).drop()
	}
}

// pack cuts a bundle down to the files that are still to come.
func (p *Prefetcher) pack(b *neededBundle) {
	whole, wholeSize := b.fetch, b.size
	b.drop()
	packed := map[span]uint32{}
	var size uint32
	for _, use := range b.uses {
		// Uses overlap or overrun only in a bad listing, and are then fetched afresh.
		if _, known := packed[use]; !known && use.offset+use.length <= wholeSize && size+use.length <= wholeSize {
			packed[use] = size
			size += use.length
		}
	}
	b.packed, b.size = packed, size
	b.fetch = p.start(func(f *fetch) error {
		all, err := Piece{Extent: listing.Extent{Length: int64(wholeSize), ChunkSize: wholeSize}, fetch: whole}.Wait()
		if err != nil {
			return err
		}
		f.plain = make([]byte, size)
		for use, at := range packed {
			copy(f.plain[at:], all[use.offset:][:use.length])
		}
		return nil
	})
	b.addTo(&p.packed)
}

var manyZeros [256 << 10]byte

// Expand passes on data or, if that is nil, so many zeros.
func Expand(ctx context.Context, length int64, data []byte, write func([]byte) error) error {
	if data != nil {
		return write(data)
	}
	for ; length > 0 && ctx.Err() == nil; length -= int64(len(manyZeros)) {
		if err := write(manyZeros[:min(length, int64(len(manyZeros)))]); err != nil {
			return err
		}
	}
	return ctx.Err()
}
