package backup

import (
	"context"
	"fmt"
	"io"

	"kith/backup/internal/listing"
)

// A File is the content of a file in a snapshot. It is safe for concurrent use.
type File struct {
	ctx      context.Context
	snapshot *Snapshot
	entry    *listing.Entry
}

// OpenFile opens a file. The context also governs all reads from it.
func (s *Snapshot) OpenFile(ctx context.Context, path string) (*File, error) {
	e, err := s.Stat(ctx, path)
	if err != nil {
		return nil, err
	}
	if !e.Mode.IsRegular() {
		return nil, fmt.Errorf("%q is not a plain file", e.Path)
	}
	return &File{ctx, s, e.stored}, nil
}

// Size returns the file's length.
func (f *File) Size() int64 { return f.entry.Size }

// ReadAt implements io.ReaderAt. It fetches only the chunks that it needs.
func (f *File) ReadAt(b []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, fmt.Errorf("read %q: negative offset", f.entry.Path)
	}
	length := min(int64(len(b)), max(f.entry.Size-offset, 0))
	err = f.snapshot.read(f.ctx, f.entry, offset, offset+length, func(_, length int64, data []byte) error {
		if part := b[n : n+int(length)]; data == nil {
			clear(part)
		} else {
			copy(part, data)
		}
		n += int(length)
		return nil
	})
	if err != nil {
		return n, fmt.Errorf("read %q: %w", f.entry.Path, err)
	}
	if n < len(b) {
		return n, io.EOF
	}
	return n, nil
}

// WriteTo writes the whole file, fetching well ahead.
func (f *File) WriteTo(w io.Writer) (n int64, err error) {
	err = f.snapshot.stream(f.ctx, func(_ context.Context, visit func(*listing.Entry) error) error { return visit(f.entry) },
		func(*listing.Entry) (bool, error) { return true, nil },
		func(b []byte) error {
			written, err := w.Write(b)
			n += int64(written)
			return err
		})
	return n, err
}

// read passes on the bytes of a file from start to end, with nil data for zeros.
func (s *Snapshot) read(ctx context.Context, e *listing.Entry, start, end int64, use func(offset, length int64, data []byte) error) error {
	return s.listings.Extents(ctx, e.Extents, func(offset int64, x listing.Extent) error {
		from, to := max(start, offset), min(end, offset+x.Length)
		switch {
		case from >= to:
			return listing.SkipList
		case x.Level > 0:
			return nil
		case x.Zeros():
			return use(from, to-from, nil)
		}
		data, err := s.data.Plaintext(ctx, x.Ref)
		if err == nil {
			data, err = x.Part(data)
		}
		if err != nil {
			return err
		}
		return use(from, to-from, data[from-offset:to-offset])
	})
}
