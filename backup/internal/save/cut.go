package save

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/restic/chunker"

	"kith/backup/internal/dedup"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/crypto"
)

// Where large files are cut. A change here ends sharing with all earlier chunks.
const (
	MinChunk  = 768 << 10
	maxChunk  = crypto.MaxPlain
	chunkBits = 18
)

// A cutter cuts large files into chunks, one file at a time.
type cutter struct {
	sealing *sealing
	meter   *report.Meter
	chunker *chunker.Chunker

	// The file in hand.
	domain  *dedup.Domain
	size    int64
	waiting []*sealingChunk // in file order
	extents listing.ExtentWriter
}

func (c *cutter) begin(ctx context.Context, e *listing.Entry) {
	c.domain = c.sealing.Of(e)
	c.size = 0
	c.waiting = nil
	c.extents = listing.ExtentWriter{Store: c.sealing.listingStore(ctx)}
}

// cutFile stores up to e.Size bytes of a file, and sets e's size and extents to
// what it read.
func (c *cutter) cutFile(ctx context.Context, e *listing.Entry, file disk.File) error {
	c.begin(ctx, e)
	if e.Size <= MinChunk {
		return c.finish(e, c.whole(ctx, file, int(e.Size)))
	}
	for {
		hole := int64(0)
		err := c.cut(ctx, io.NewSectionReader(file, c.size, e.Size-c.size), func() bool {
			// The chunker cuts zeros every MinChunk bytes. Skipping whole such
			// steps gives the same chunks as reading them, holes or no holes.
			if e.Is(listing.Sparse) {
				hole = (min(file.NextData(c.size), e.Size) - c.size) / MinChunk * MinChunk
			}
			return hole > 0
		})
		if err != nil || hole <= 0 {
			return c.finish(e, err)
		}
		c.addZeros(hole)
	}
}

// cutStream stores all of a stream, and sets e's size and extents.
func (c *cutter) cutStream(ctx context.Context, e *listing.Entry, stream io.Reader) error {
	c.begin(ctx, e)
	return c.finish(e, c.cut(ctx, &interruptible{ctx: ctx, from: stream}, func() bool { return false }))
}

// whole stores a file that is too short to be cut.
func (c *cutter) whole(ctx context.Context, file disk.File, size int) error {
	buf, err := c.sealing.buffer(ctx)
	if err != nil {
		return err
	}
	n, err := file.ReadAt(buf[:size], 0)
	if n == 0 || err != nil && !errors.Is(err, io.EOF) {
		c.sealing.free(buf)
		return err
	}
	c.add(ctx, buf[:n])
	return nil
}

// cut stores chunks until from ends, or until atHole says so after a chunk of zeros.
func (c *cutter) cut(ctx context.Context, from io.Reader, atHole func() bool) error {
	polynomial, err := c.domain.Polynomial()
	if err != nil {
		return err
	}
	if c.chunker == nil {
		c.chunker = chunker.New(from, polynomial)
	}
	c.chunker.ResetWithBoundaries(from, polynomial, MinChunk, maxChunk)
	c.chunker.SetAverageBits(chunkBits)
	for ctx.Err() == nil {
		buf, err := c.sealing.buffer(ctx)
		if err != nil {
			return err
		}
		chunk, err := c.chunker.Next(buf)
		if err != nil {
			c.sealing.free(buf)
			return err
		}
		if zeros := c.add(ctx, chunk.Data); zeros && atHole() {
			return nil
		}
		if err := c.collect(256); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// add takes over a buffer that holds the next chunk.
func (c *cutter) add(ctx context.Context, buf []byte) (zeros bool) {
	if disk.AllZero(buf) {
		c.addZeros(int64(len(buf)))
		c.sealing.free(buf)
		return true
	}
	chunk := newSealingChunk()
	c.advance(chunk, int64(len(buf)))
	c.sealing.start(ctx, chunk, c.domain, buf)
	return false
}

func (c *cutter) addZeros(length int64) {
	chunk := newSealingChunk()
	chunk.extent.Length = length
	close(chunk.done)
	c.advance(chunk, length)
}

func (c *cutter) advance(chunk *sealingChunk, length int64) {
	c.waiting = append(c.waiting, chunk)
	c.size += length
	c.meter.Bytes.Add(length)
}

// collect takes the chunks that are stored, and waits until at most limit remain.
func (c *cutter) collect(limit int) error {
	for len(c.waiting) > limit || len(c.waiting) > 0 && c.waiting[0].ready() {
		chunk := c.waiting[0]
		c.waiting = c.waiting[1:]
		<-chunk.done
		if chunk.err != nil {
			return chunk.err
		}
		if err := c.extents.Add(chunk.extent); err != nil {
			return err
		}
	}
	return nil
}

func (c *cutter) finish(e *listing.Entry, err error) error {
	if err != nil && err != io.EOF { //nolint:errorlint // Only the bare value is a clean end.
		return err
	}
	if err := c.collect(0); err != nil {
		return err
	}
	e.Size = c.size
	e.Extents, err = c.extents.Finish()
	return err
}

// An interruptible reader gives up on a stalled stream when its context ends.
// The abandoned read goes on into buf, which is never used again.
type interruptible struct {
	ctx  context.Context
	from io.Reader
	buf  []byte
}

func (r *interruptible) Read(b []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	if len(r.buf) < len(b) {
		r.buf = make([]byte, len(b))
	}
	var n int
	done := make(chan error, 1)
	size := len(b)
	go func() {
		var err error
		n, err = r.from.Read(r.buf[:size])
		done <- err
	}()
	select {
	case <-r.ctx.Done():
		return 0, r.ctx.Err()
	case err := <-done:
		if err != nil && err != io.EOF { //nolint:errorlint // Only the bare value is a clean end.
			// Wrapped, because the chunker takes a bare io.ErrUnexpectedEOF for the end.
			err = fmt.Errorf("read the stream: %w", err)
		}
		return copy(b, r.buf[:n]), err
	}
}
