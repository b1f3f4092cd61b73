package listing

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"kith/crypto"
)

// ErrMalformed means that a chunk opened but is not a valid part of a listing.
var ErrMalformed = errors.New("listing is malformed")

// Every listing chunk starts with the version and one of these types.
const (
	version = 1

	typeHead    = 'H'
	typeBranch  = 'B'
	typeLeaf    = 'L'
	typeExtents = 'X'
)

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendRef(b []byte, ref crypto.Ref) []byte {
	return append(append(b, ref.ID[:]...), ref.Key[:]...)
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// appendTime writes the difference from an earlier time, which is mostly small.
func appendTime(b []byte, t, previous Time) []byte {
	return binary.AppendVarint(binary.AppendVarint(b, t.Sec-previous.Sec), int64(t.Nsec)-int64(previous.Nsec))
}

// fields reads a chunk's fields in turn. After the first fault it yields zeros,
// so a parser need only look at err where it loops and where it ends.
type fields struct {
	rest []byte
	err  error
}

func openFields(plain []byte, chunkType byte) *fields {
	f := &fields{rest: plain}
	if v := f.number(math.MaxUint8); v > version {
		f.rest, f.err = nil, fmt.Errorf("listing format %d: %w", v, crypto.ErrNewerFormat)
	} else {
		f.require(v == version && f.take(1)[0] == chunkType, "a chunk has the wrong type")
	}
	return f
}

func (f *fields) require(ok bool, fault string) {
	if !ok && f.err == nil {
		f.rest, f.err = nil, fmt.Errorf("%w: %s", ErrMalformed, fault)
	}
}

func (f *fields) end() error {
	f.require(len(f.rest) == 0, "a chunk has bytes left over")
	return f.err
}

func (f *fields) take(n int) []byte {
	if n > len(f.rest) {
		f.require(false, "a chunk ends early")
		return make([]byte, n)
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) number(limit uint64) uint64 {
	v, n := binary.Uvarint(f.rest)
	if n <= 0 || v > limit {
		f.require(false, "a number is cut off or beyond its limit")
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) signed() int64 {
	v := f.number(math.MaxUint64)
	return int64(v>>1) ^ -int64(v&1)
}

func (f *fields) uint32() uint32 { return uint32(f.number(math.MaxUint32)) }

func (f *fields) size() int64 { return int64(f.number(math.MaxInt64)) }

// count reads the number of items to come, each of which takes a byte at least.
func (f *fields) count(limit int) int { return int(f.number(uint64(min(limit, len(f.rest))))) }

func (f *fields) string(limit int) string { return string(f.take(f.count(limit))) }

func (f *fields) ref() crypto.Ref {
	ref := crypto.Ref{ID: crypto.ID(f.take(32)), Key: crypto.Key(f.take(32))}
	f.require(ref != crypto.Ref{}, "a reference is empty")
	return ref
}

func (f *fields) time(previous Time) Time {
	sec, nsec := previous.Sec+f.signed(), int64(previous.Nsec)+f.signed()
	f.require(nsec >= 0 && nsec < 1e9, "a time has too many nanoseconds")
	return Time{sec, uint32(nsec)}
}
