package listing

import (
	"context"
	"errors"

	"kith/crypto"
)

const (
	maxInline = 16 // extents that a writer keeps in the entry itself

	tagZeros = 0
	tagChunk = 1 // plus the level
)

func appendExtents(b []byte, extents []Extent) []byte {
	b = appendNumbers(b, uint64(len(extents)))
	for _, x := range extents {
		if x.Zeros() {
			b = appendNumbers(b, tagZeros, uint64(x.Length))
		} else {
			b = appendRef(appendNumbers(b, tagChunk+uint64(x.Level), uint64(x.Length)), x.Ref)
		}
	}
	return b
}

// extents reads extents whose lengths sum to total and whose levels are below above.
func (f *fields) extents(total int64, above uint8) []Extent {
	var extents []Extent
	for n := f.count(maxItems); n > 0 && f.err == nil; n-- {
		tag := f.number(uint64(above))
		x := Extent{Length: int64(f.number(uint64(total)))}
		f.require(x.Length > 0, "an extent is empty")
		if tag != tagZeros {
			x.Ref, x.Level = f.ref(), uint8(tag-tagChunk)
		}
		if tag == tagChunk {
			f.require(x.Length <= crypto.MaxPlain, "an extent is longer than a chunk")
			x.ChunkSize = uint32(x.Length)
		}
		total -= x.Length
		extents = append(extents, x)
	}
	f.require(total == 0, "extents do not add up")
	return extents
}

func decodeExtents(plain []byte, list Extent) ([]Extent, error) {
	f := openFields(plain, typeExtents)
	extents := f.extents(list.Length, list.Level)
	return extents, f.end()
}

// An ExtentWriter gathers a file's extents. It moves long runs of them into
// lists, so that an entry stays small however large its file.
type ExtentWriter struct {
	Store  Store
	levels [][]Extent
}

// Add appends zeros or a whole data chunk.
func (w *ExtentWriter) Add(x Extent) error { return w.add(0, x) }

func (w *ExtentWriter) add(level int, x Extent) error {
	if level == len(w.levels) {
		w.levels = append(w.levels, nil)
	}
	run := w.levels[level]
	if n := len(run); n > 0 && x.Zeros() && run[n-1].Zeros() {
		run[n-1].Length += x.Length
		return nil
	}
	run = append(run, x)
	w.levels[level] = run
	// Lists end where their content says, so an insert changes only its own list.
	if len(run) == maxItems || len(run) > maxInline && !x.Zeros() && x.Ref.Key[0] == 0 {
		return w.flush(level)
	}
	return nil
}

func (w *ExtentWriter) flush(level int) error {
	run := w.levels[level]
	ref, err := w.Store(appendExtents([]byte{version, typeExtents}, run))
	if err != nil {
		return err
	}
	list := Extent{Ref: ref, Level: uint8(level + 1)}
	for _, x := range run {
		list.Length += x.Length
	}
	w.levels[level] = run[:0]
	return w.add(level+1, list)
}

// Finish returns the extents for the file's entry.
func (w *ExtentWriter) Finish() ([]Extent, error) {
	for level := 0; level < len(w.levels); level++ { //nolint:intrange // A flush may add a level.
		run := w.levels[level]
		if level == len(w.levels)-1 && len(run) <= maxInline {
			return run, nil
		}
		if len(run) > 0 {
			if err := w.flush(level); err != nil {
				return nil, err
			}
		}
	}
	return nil, nil
}

// SkipList is what a visitor of extents returns to pass over the list it was given.
var SkipList = errors.New("skip this list") //nolint:revive,staticcheck // a signal like fs.SkipDir, not a failure

// Extents visits a file's extents in order, each with its offset in the file.
// A list is visited before it is fetched, and then all that it holds.
func (r *Reader) Extents(ctx context.Context, extents []Extent, visit func(offset int64, x Extent) error) error {
	return r.extentsAt(ctx, 0, extents, visit)
}

func (r *Reader) extentsAt(ctx context.Context, offset int64, extents []Extent, visit func(int64, Extent) error) error {
	for _, x := range extents {
		err := visit(offset, x)
		if err == nil && x.Level > 0 {
			err = r.list(ctx, offset, x, visit)
		}
		if err != nil && !errors.Is(err, SkipList) {
			return err
		}
		offset += x.Length
	}
	return nil
}

func (r *Reader) list(ctx context.Context, offset int64, list Extent, visit func(int64, Extent) error) error {
	plain, err := r.Plaintext(ctx, list.Ref)
	if err != nil {
		return err
	}
	extents, err := decodeExtents(plain, list)
	if err != nil {
		return err
	}
	return r.extentsAt(ctx, offset, extents, visit)
}
