package save

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/crypto"
)

// Entries move in batches, which spares the goroutines a hand-over for each.
const (
	batchItems    = 128
	batchBytes    = 256 << 10
	batchFolders  = 8
	batchesAtOnce = 24
)

// An item is an entry on its way into the listing.
type item struct {
	listing.Entry
	source *source

	// For a file that has to be read.
	folder *heldFolder
	name   string
	isNew  bool    // no parent has its path
	before *placed // what the parent had at this path, if that was a small file

	dropped    bool   // it could not be read, or is postponed
	content    []byte // of a small file that was read; owned by the batch
	endsBundle bool
	bundle     *bundle // that the content is in, if that is a new one
	offset     uint32
}

// placed is where a small file lies.
type placed struct {
	fingerprint listing.Fingerprint
	extent      listing.Extent
}

type batch struct {
	items   []item
	folders []*heldFolder // held until the batch is read
	bytes   int64         // to be read
	sent    time.Time     // after the last of the items was looked at
	content []byte        // of its small files; the next batch reuses it
	read    chan struct{}
}

var batches = sync.Pool{New: func() any { return &batch{items: make([]item, 0, batchItems)} }}

func (b *batch) releaseFolders() {
	for _, folder := range b.folders {
		folder.release()
	}
	b.folders = b.folders[:0]
}

func (b *batch) recycle() {
	clear(b.items)
	*b = batch{items: b.items[:0], folders: b.folders, content: b.content[:0]}
	batches.Put(b)
}

// A pipeline makes one listing.
//
//	feed ──► readers (many) ──► assembler (one, in walk order) ──► listing
//	            └─ large files ─► sealing ◄─ bundles ─┘
//
// Only the assembler decides what goes into a bundle, so timing has no say in it.
type pipeline struct {
	*saver
	usage usage
	// firstPass is set while rebundling, to the usage that the first pass found. Files
	// then leave the bundles that are mostly dead by it.
	firstPass usage

	filling         *batch
	unread, ordered chan *batch
}

func (s *saver) newPipeline() *pipeline {
	return &pipeline{saver: s, usage: usage{}, unread: make(chan *batch, batchesAtOnce), ordered: make(chan *batch, batchesAtOnce)}
}

// run calls feed, which must add every entry in walk order.
func (p *pipeline) run(ctx context.Context, feed func(context.Context, *pipeline) error) (head crypto.Ref, err error) {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(p.unread)
		if err := feed(ctx, p); err != nil {
			return err
		}
		if err := p.send(ctx); err != nil {
			return err
		}
		// The assembler finishes the listing when this closes, so a failed walk must leave it open.
		close(p.ordered)
		return nil
	})
	for range parallel.Workers() + 2 {
		group.Go(func() error { return p.readBatches(ctx) })
	}
	group.Go(func() (err error) {
		head, err = p.assemble(ctx)
		return err
	})
	err = group.Wait()
	p.sealing.running.Wait()
	for b := range p.unread {
		b.releaseFolders()
	}
	if p.filling != nil {
		p.filling.releaseFolders()
	}
	return head, err
}

func (p *pipeline) add(ctx context.Context, it item) error {
	if p.filling == nil {
		p.filling = batches.Get().(*batch)
	}
	b := p.filling
	b.items = append(b.items, it)
	if it.folder != nil {
		b.bytes += it.Size
		if n := len(b.folders); n == 0 || b.folders[n-1] != it.folder {
			b.folders = append(b.folders, it.folder.hold())
		}
	}
	if len(b.items) == batchItems || b.bytes >= batchBytes || len(b.folders) == batchFolders {
		return p.send(ctx)
	}
	return nil
}

func (p *pipeline) send(ctx context.Context) error {
	b := p.filling
	if b == nil {
		return nil
	}
	b.sent = time.Now()
	b.read = make(chan struct{})
	if len(b.folders) == 0 {
		close(b.read)
	} else if err := parallel.Send(ctx, p.unread, b); err != nil {
		return err
	}
	p.filling = nil
	return parallel.Send(ctx, p.ordered, b)
}

func (p *pipeline) readBatches(ctx context.Context) error {
	r := fileReader{pipeline: p, cutter: cutter{sealing: p.sealing, meter: &p.meter}}
	for b := range p.unread {
		err := r.readBatch(ctx, b)
		b.releaseFolders()
		if err != nil {
			return err
		}
		close(b.read)
	}
	return nil
}
