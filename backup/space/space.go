// Package space keeps a device's two stores of chunks, each within its limit.
//
// The Private space holds the device's own chunks, with a ledger of every chunk
// that its snapshots need and of the hosts that have confirmed it. The Public
// space holds other devices' chunks, with their claims and fellow holders.
//
// Each has an index, which is rebuilt from the chunk files when it is missing or
// damaged. No chunk is ever deleted because an index was lost. A file that the index
// does not list is called a stray, and is adopted.
//
// A claim is a host's note that a device needs a chunk, and a release ends it. Releases
// travel in the device's catalog, its signed log of snapshots. A chunk's fellows are its
// other holders. The undo window is how long a chunk that nobody claims is kept all the
// same. It passes by the space's clock, which runs only while the space is open, so that
// a wrong date deletes nothing.
//
// private_delete.go and public_delete.go hold all that deletes an intact chunk. Each
// begins with its paths: what starts them, what guards them, and the way back.
package space

import "errors"

var (
	// ErrAbsent means that a space does not hold the chunk.
	ErrAbsent = errors.New("chunk is not here")
	// ErrDamaged means that a space held the chunk, but its file is gone or wrong.
	ErrDamaged = errors.New("chunk was damaged on the disk")
	// ErrFull means that a space or its disk has no room for the chunk.
	ErrFull = errors.New("no room")
	// ErrUnmounted means that the public space's folder has gone while its index
	// lists chunks. They may well be safe on a disk that is not attached.
	ErrUnmounted = errors.New("the public space is missing")
)

// Usage is how much a space holds.
type Usage struct{ Chunks, Bytes int64 }

// add counts one chunk in, or out if sign is -1.
func (u *Usage) add(sign, size int64) {
	u.Chunks += sign
	u.Bytes += sign * size
}

// ScrubBudget returns how many bytes of a space to read again at each check. That
// gets through it in 720 checks at most: a month, at one an hour.
func (u Usage) ScrubBudget() int64 { return max(u.Bytes/720, 64<<20) }
