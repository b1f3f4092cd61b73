package backup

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
	// minCharge keeps the number of fetches in flight to 256.
	minCharge = aheadBytes / 256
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

// get fetches and opens a chunk. A shared plaintext has no last reader to free it.
func (f *fetch) get(ctx context.Context, from Source, ref crypto.Ref, shared bool) error {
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

// A piece is a run of a file's bytes that is on its way.
type piece struct {
	offset int64 // in the file
	extent listing.Extent
	fetch  *fetch // nil for zeros
	charge int64
}

// wait returns the piece's bytes, or nil for zeros.
func (p piece) wait() ([]byte, error) {
	if p.fetch == nil {
		return nil, nil
	}
	if <-p.fetch.done; p.fetch.err != nil {
		return nil, p.fetch.err
	}
	return p.extent.Part(p.fetch.plain)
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
	shelf   *shelf
	element *list.Element
}

// A shelf holds bundles, oldest first.
type shelf struct {
	bundles list.List
	bytes   int64
}

func (b *neededBundle) cost() int64 { return int64(b.size) + 32*int64(len(b.packed)) + 256 }

func (b *neededBundle) putOn(s *shelf) {
	b.shelf, b.element = s, s.bundles.PushBack(b)
	s.bytes += b.cost()
}

func (b *neededBundle) drop() {
	if b.shelf != nil {
		b.shelf.bundles.Remove(b.element)
		b.shelf.bytes -= b.cost()
	}
	*b = neededBundle{uses: b.uses}
}

// A prefetcher fetches chunks ahead of those who write them, and each bundle
// about once. One goroutine tells it of every entry twice, in the same order:
// first to expect, and then to request and pass. Any goroutine may release.
type prefetcher struct {
	from          Source
	budget        *semaphore.Weighted
	needed        map[crypto.Ref]*neededBundle
	whole, packed shelf
	running       sync.WaitGroup
	// beforeWait must hand on all requested pieces, or none would be released.
	beforeWait func() error
}

func newPrefetcher(from Source) *prefetcher {
	return &prefetcher{
		from: from, budget: semaphore.NewWeighted(aheadBytes), needed: map[crypto.Ref]*neededBundle{},
		beforeWait: func() error { return nil },
	}
}

func (p *prefetcher) expect(e *listing.Entry) {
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

// pass says that an expected entry's content is requested, or never will be.
func (p *prefetcher) pass(e *listing.Entry) {
	if !e.Is(listing.Bundled) {
		return
	}
	ref := e.Extents[0].Ref
	if b := p.needed[ref]; b != nil {
		if b.uses = b.uses[1:]; len(b.uses) == 0 {
			b.drop()
			delete(p.needed, ref)
		}
	}
}

// request starts to get zeros or a data extent. The piece must be released.
func (p *prefetcher) request(ctx context.Context, offset int64, x listing.Extent) (piece, error) {
	if x.Zeros() {
		return piece{offset: offset, extent: x}, nil
	}
	b := p.needed[x.Ref]
	if b != nil && b.fetch != nil {
		if b.packed == nil {
			return piece{offset: offset, extent: x, fetch: b.fetch}, nil
		}
		if at, ok := b.packed[spanOf(x)]; ok {
			x.Offset, x.ChunkSize = at, b.size
			return piece{offset: offset, extent: x, fetch: b.fetch}, nil
		}
	}
	charge := max(int64(x.ChunkSize), minCharge)
	if !p.budget.TryAcquire(charge) {
		if err := p.beforeWait(); err != nil {
			return piece{}, err
		}
		if err := p.budget.Acquire(ctx, charge); err != nil {
			return piece{}, err
		}
	}
	f := p.start(func(f *fetch) error { return f.get(ctx, p.from, x.Ref, b != nil) })
	if b != nil {
		b.drop()
		b.fetch, b.size = f, x.ChunkSize
		b.putOn(&p.whole)
		p.makeRoom()
	}
	return piece{offset, x, f, charge}, nil
}

// release returns a piece's share of the budget, once its fetch has ended. The
// piece's bytes must not be used afterwards.
func (p *prefetcher) release(done piece) {
	if done.charge > 0 {
		<-done.fetch.done
		buffer.Free(done.fetch.memory)
		p.budget.Release(done.charge)
	}
}

func (p *prefetcher) start(get func(*fetch) error) *fetch {
	f := &fetch{done: make(chan struct{})}
	p.running.Go(func() {
		f.err = get(f)
		close(f.done)
	})
	return f
}

func (p *prefetcher) makeRoom() {
	for p.whole.bytes > wholeBytes {
		p.pack(p.whole.bundles.Front().Value.(*neededBundle))
	}
	for p.packed.bytes > packedBytes {
		p.packed.bundles.Front().Value.(*neededBundle).drop()
	}
}

// pack cuts a bundle down to the files that are still to come.
func (p *prefetcher) pack(b *neededBundle) {
	whole, wholeSize := b.fetch, b.size
	b.drop()
	packed, size := map[span]uint32{}, uint32(0)
	for _, use := range b.uses {
		// Uses overlap or overrun only in a bad listing, and are then fetched afresh.
		if _, known := packed[use]; !known && use.offset+use.length <= wholeSize && size+use.length <= wholeSize {
			packed[use] = size
			size += use.length
		}
	}
	b.packed, b.size = packed, size
	b.fetch = p.start(func(f *fetch) error {
		all, err := piece{extent: listing.Extent{Length: int64(wholeSize), ChunkSize: wholeSize}, fetch: whole}.wait()
		if err != nil {
			return err
		}
		f.plain = make([]byte, size)
		for use, at := range packed {
			copy(f.plain[at:], all[use.offset:][:use.length])
		}
		return nil
	})
	b.putOn(&p.packed)
}
