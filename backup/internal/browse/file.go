package browse

import (
	"context"
	"fmt"
	"io"

	"kith/backup/internal/listing"
)

// ReadAt reads from a file as io.ReaderAt does. It fetches only the chunks that it needs.
func (t *Tree) ReadAt(ctx context.Context, e *listing.Entry, b []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, fmt.Errorf("read %q: negative offset", e.Path)
	}
	length := min(int64(len(b)), max(e.Size-offset, 0))
	err = t.Read(ctx, e, offset, offset+length, func(_, length int64, data []byte) error {
		if part := b[n : n+int(length)]; data == nil {
			clear(part)
		} else {
			copy(part, data)
		}
		n += int(length)
		return nil
	})
	if err != nil {
		return n, fmt.Errorf("read %q: %w", e.Path, err)
	}
	if n < len(b) {
		return n, io.EOF
	}
	return n, nil
}

// WriteFile writes a whole file, fetching well ahead.
func (t *Tree) WriteFile(ctx context.Context, w io.Writer, e *listing.Entry) (n int64, err error) {
	err = t.stream(ctx, func(_ context.Context, visit func(*listing.Entry) error) error { return visit(e) },
		func(*listing.Entry) (bool, error) { return true, nil },
		func(b []byte) error {
			written, err := w.Write(b)
			n += int64(written)
			return err
		})
	return n, err
}

// Read passes on the bytes of a file from start to end, with nil data for zeros.
func (t *Tree) Read(ctx context.Context, e *listing.Entry, start, end int64, use func(offset, length int64, data []byte) error) error {
	return t.Listings.Extents(ctx, e.Extents, func(offset int64, x listing.Extent) error {
		from, to := max(start, offset), min(end, offset+x.Length)
		switch {
		case from >= to:
			return listing.SkipList
		case x.Level > 0:
			return nil
		case x.Zeros():
			return use(from, to-from, nil)
		}
		data, err := t.data.Plaintext(ctx, x.Ref)
		if err == nil {
			data, err = x.Part(data)
		}
		if err != nil {
			return err
		}
		return use(from, to-from, data[from-offset:to-offset])
	})
}
