package save

import (
	"context"
	"encoding/binary"

	"kith/backup/internal/dedup"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/crypto"
)

// How small files are bundled. A change here ends sharing with all earlier bundles.
// Package dedup picks the files after which a bundle ends early.
const (
	SmallFile = 64 << 10 // files below this size are bundled
	maxBundle = 2 << 20
	// maxSpan is the most entries from a bundle's first file to its end. They
	// all wait in memory for the bundle's reference.
	maxSpan = 8192
)

// A bundle gathers small files into one chunk.
type bundle struct {
	*sealingChunk
	domain *dedup.Domain
	plain  []byte // a buffer of sealing's, until the bundle ends
	span   int
}

type bundleSlot struct {
	bundle *bundle
	offset uint32
}

// An assembler takes read entries in walk order, bundles the small files, and
// writes each entry to the listing once its bundle is stored.
type assembler struct {
	*pipeline
	keeper keeper
	writer *listing.Writer

	open     *bundle
	unlisted map[listing.Fingerprint]bundleSlot // new files that the index does not know yet
	waiting  []*item                            // entries whose bundles are not stored yet, and all that follow them
}

func (p *pipeline) assemble(ctx context.Context) (crypto.Ref, error) {
	seed := p.sealing.Owner.Fingerprint([]byte("listing ends"))
	a := assembler{
		pipeline: p, keeper: keeper{space: p.space}, unlisted: map[listing.Fingerprint]bundleSlot{},
		writer: listing.NewWriter(p.sealing.listingStore(ctx), binary.LittleEndian.Uint64(seed[:])),
	}
	for _, s := range p.sources {
		s.Files, s.Bytes = 0, 0
	}
	for {
		b, err := parallel.Receive(ctx, p.ordered)
		if err != nil {
			return crypto.Ref{}, err
		}
		if b == nil {
			return a.finish(ctx)
		}
		if err := a.takeBatch(ctx, b); err != nil {
			return crypto.Ref{}, err
		}
	}
}

func (a *assembler) takeBatch(ctx context.Context, b *batch) error {
	if _, err := parallel.Receive(ctx, b.read); err != nil {
		return err
	}
	for i := range b.items {
		if it := &b.items[i]; !it.dropped {
			if err := a.take(ctx, it); err != nil {
				return err
			}
		}
	}
	b.recycle()
	// This cannot wait for the open bundle, which spans fewer than maxSpan entries.
	return a.listWaiting(maxSpan)
}

func (a *assembler) take(ctx context.Context, it *item) error {
	if it.content != nil {
		if err := a.place(ctx, it); err != nil {
			return err
		}
	}
	if it.Kind != listing.Folder && a.firstPass == nil {
		a.meter.Files.Add(1)
	}
	if a.open != nil {
		a.open.span++
		if a.open.span == maxSpan {
			a.endBundle(ctx)
		}
	}
	if it.bundle == nil && len(a.waiting) == 0 {
		return a.list(it)
	}
	kept := *it
	kept.content, kept.folder = nil, nil
	a.waiting = append(a.waiting, &kept)
	return nil
}

// place finds a small file's content among what is stored, or adds it to a bundle.
func (a *assembler) place(ctx context.Context, it *item) error {
	if it.before != nil && it.before.fingerprint == it.Fingerprint {
		if reused, err := a.reuse(it, it.before.extent); reused || err != nil {
			return err
		}
	}
	if slot, ok := a.unlisted[it.Fingerprint]; ok {
		it.bundle, it.offset = slot.bundle, slot.offset
		return nil
	}
	if at, ok := a.sealing.known.File(it.Fingerprint, it.Size); ok {
		if reused, err := a.reuse(it, at); reused || err != nil {
			return err
		}
	}
	domain := a.sealing.Of(&it.Entry)
	if a.open != nil && (a.open.domain != domain || len(a.open.plain)+len(it.content) > maxBundle) {
		a.endBundle(ctx)
	}
	if a.open == nil {
		buf, err := a.sealing.buffer(ctx)
		if err != nil {
			return err
		}
		a.open = &bundle{sealingChunk: newSealingChunk(), domain: domain, plain: buf}
	}
	it.bundle, it.offset = a.open, uint32(len(a.open.plain))
	a.unlisted[it.Fingerprint] = bundleSlot{it.bundle, it.offset}
	a.open.plain = append(a.open.plain, it.content...)
	if it.endsBundle {
		a.endBundle(ctx)
	}
	return nil
}

// reuse points a file at a stored copy, if that can be relied on.
func (a *assembler) reuse(it *item, at listing.Extent) (kept bool, err error) {
	// A bundle that this pipeline stored needs no Keep. Asking would make the
	// outcome depend on whether an equal file had been listed yet.
	kept = a.usage[at.Ref.ID].fresh
	if !kept {
		if a.firstPass != nil && a.firstPass[at.Ref.ID].mostlyDead() {
			return false, nil
		}
		kept, err = a.keeper.keep(at.Ref.ID)
	}
	if kept {
		it.Extents = []listing.Extent{at}
	}
	return kept, err
}

func (a *assembler) endBundle(ctx context.Context) {
	if b := a.open; b != nil {
		a.sealing.start(ctx, b.sealingChunk, b.domain, b.plain)
		b.plain = nil
		a.open = nil
	}
}

// listWaiting lists the entries that are ready, and waits until at most limit remain.
func (a *assembler) listWaiting(limit int) error {
	for len(a.waiting) > 0 {
		it := a.waiting[0]
		if b := it.bundle; b != nil {
			if len(a.waiting) <= limit && !b.ready() {
				break
			}
			<-b.done
			if b.err != nil {
				return b.err
			}
			at := b.extent
			at.Offset, at.Length = it.offset, it.Size
			it.Extents = []listing.Extent{at}
			a.sealing.known.AddFile(it.Fingerprint, at)
			delete(a.unlisted, it.Fingerprint)
		}
		a.waiting[0] = nil
		a.waiting = a.waiting[1:]
		if err := a.list(it); err != nil {
			return err
		}
	}
	return nil
}

func (a *assembler) list(it *item) error {
	if it.Kind != listing.Folder {
		it.source.Files++
		it.source.Bytes += it.Size
	}
	if it.Is(listing.Bundled) {
		a.usage.add(it.Extents[0], it.bundle != nil)
	}
	return a.writer.Add(&it.Entry)
}

func (a *assembler) finish(ctx context.Context) (crypto.Ref, error) {
	a.endBundle(ctx)
	if err := a.listWaiting(0); err != nil {
		return crypto.Ref{}, err
	}
	sources := make([]listing.Source, len(a.sources))
	for i, s := range a.sources {
		sources[i] = s.Source
	}
	return a.writer.Finish(sources)
}
