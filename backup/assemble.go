package backup

import (
	"context"
	"encoding/binary"

	"kith/backup/internal/listing"
)

// How small files are bundled. A change here ends sharing with all earlier bundles.
const (
	smallFile  = 64 << 10 // files below this size are bundled
	meanBundle = 512 << 10
	maxBundle  = 2 << 20
	// minWeight is the least size that a file counts for in ending a bundle.
	minWeight = 256
	// maxSpan is the most entries from a bundle's first file to its end. They
	// all wait in memory for the bundle's reference.
	maxSpan = 8192
)

// A bundle gathers small files into one chunk.
type bundle struct {
	*sealingChunk
	realm *realm
	plain []byte // a buffer of sealing's, until the bundle ends
	span  int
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
	waiting  []*item                            // for their bundles, or behind those that are
}

func (p *pipeline) assemble(ctx context.Context) (Root, error) {
	seed := p.sealing.owner.Fingerprint([]byte("listing ends"))
	a := assembler{
		pipeline: p, keeper: keeper{space: p.space}, unlisted: map[listing.Fingerprint]bundleSlot{},
		writer: listing.NewWriter(p.sealing.listingStore(ctx), binary.LittleEndian.Uint64(seed[:])),
	}
	for _, s := range p.sources {
		s.Files, s.Bytes = 0, 0
	}
	for {
		b, err := waitOrStop(ctx, p.ordered)
		if err != nil {
			return Root{}, err
		}
		if b == nil {
			return a.finish(ctx)
		}
		if err := a.takeBatch(ctx, b); err != nil {
			return Root{}, err
		}
	}
}

func (a *assembler) takeBatch(ctx context.Context, b *batch) error {
	if _, err := waitOrStop(ctx, b.read); err != nil {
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
	// An entry so far back cannot be waiting for the open bundle.
	return a.listWaiting(maxSpan)
}

func (a *assembler) take(ctx context.Context, it *item) error {
	if it.content != nil {
		if err := a.place(ctx, it); err != nil {
			return err
		}
	}
	if it.Kind != listing.Folder && a.live == nil {
		a.meter.files.Add(1)
	}
	if a.open != nil {
		if a.open.span++; a.open.span == maxSpan {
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
	realm := a.sealing.of(&it.Entry)
	if a.open != nil && (a.open.realm != realm || len(a.open.plain)+len(it.content) > maxBundle) {
		a.endBundle(ctx)
	}
	if a.open == nil {
		buf, err := a.sealing.buffer(ctx)
		if err != nil {
			return err
		}
		a.open = &bundle{sealingChunk: newSealingChunk(), realm: realm, plain: buf}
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
	// outcome depend on whether the file's twin had been listed yet.
	if kept = a.usage[at.Ref.ID].fresh; !kept {
		if a.live != nil && a.live[at.Ref.ID].mostlyDead() {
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
		a.sealing.start(ctx, b.sealingChunk, b.realm, b.plain)
		a.open, b.plain = nil, nil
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
			if <-b.done; b.err != nil {
				return b.err
			}
			at := b.extent
			at.Offset, at.Length = it.offset, it.Size
			it.Extents = []listing.Extent{at}
			a.sealing.known.AddFile(it.Fingerprint, at)
			delete(a.unlisted, it.Fingerprint)
		}
		a.waiting[0], a.waiting = nil, a.waiting[1:]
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

func (a *assembler) finish(ctx context.Context) (Root, error) {
	a.endBundle(ctx)
	if err := a.listWaiting(0); err != nil {
		return Root{}, err
	}
	sources := make([]listing.Source, len(a.sources))
	for i, s := range a.sources {
		sources[i] = s.Source
	}
	head, err := a.writer.Finish(sources)
	return Root{head}, err
}
