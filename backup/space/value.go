package space

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"syscall"

	"kith/crypto"
)

// Values in an index are unsigned varints followed by a checksum of key and
// value, so that a flipped bit cannot turn a claim into a release.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func withChecksum(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, checksum(key, value))
}

func appendInts(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

// A valueReader panics on damage, as bbolt does, and index.guard recovers.
type valueReader struct{ rest []byte }

type badValue string

func readValue(key, value []byte) valueReader {
	split := len(value) - crc32.Size
	if split < 0 || checksum(key, value[:split]) != binary.BigEndian.Uint32(value[split:]) {
		panic(badValue("an entry fails its checksum"))
	}
	return valueReader{value[:split]}
}

func (r *valueReader) int() int64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		panic(badValue("an entry is cut off"))
	}
	r.rest = r.rest[size:]
	return int64(n)
}

// count reads the number of items to come, each of which takes a byte at least.
func (r *valueReader) count() int64 {
	n := r.int()
	if n < 0 || n > int64(len(r.rest)) {
		panic(badValue("an entry is cut off"))
	}
	return n
}

func flags(bits ...bool) (n int64) {
	for i, bit := range bits {
		if bit {
			n |= 1 << i
		}
	}
	return n
}

func (r *valueReader) flags(bits ...*bool) {
	n := r.int()
	for i, bit := range bits {
		*bit = n&(1<<i) != 0
	}
}

func isErrno(err error) bool {
	var errno syscall.Errno
	return errors.As(err, &errno)
}

// with returns the sorted union of a sorted list of devices and some more.
func with(devices []crypto.DeviceID, more ...crypto.DeviceID) []crypto.DeviceID {
	union := slices.Concat(devices, more)
	slices.SortFunc(union, crypto.DeviceID.Compare)
	return slices.Compact(union)
}

func without(devices []crypto.DeviceID, device crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(devices), func(d crypto.DeviceID) bool { return d == device })
}
