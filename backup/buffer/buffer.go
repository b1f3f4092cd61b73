// Package buffer recycles the memory that chunks pass through. A new megabyte
// for each chunk costs more in clearing and page faults than hashing it does.
package buffer

import (
	"sync"

	"kith/crypto"
)

const (
	// Capacities are multiples of step, and each has a pool of its own.
	step = 256 << 10
	// Shorter buffers than least are not worth a step.
	least = step / 4
)

var pools [(crypto.MaxSealed + step - 1) / step]sync.Pool

// Take returns size bytes that the caller owns. They may hold anything, an
// earlier plaintext included, so it must fill all that it passes on.
func Take(size int) []byte {
	steps := (size + step - 1) / step
	if size < least || steps > len(pools) {
		return make([]byte, size)
	}
	if idle, ok := pools[steps-1].Get().(*[]byte); ok {
		return (*idle)[:size]
	}
	return make([]byte, size, steps*step)
}

// Free hands a buffer to a later Take. The caller must own all of it, and nothing
// may use it afterwards. A buffer that is never freed is simply collected.
func Free(b []byte) {
	if steps := cap(b) / step; cap(b)%step == 0 && steps > 0 && steps <= len(pools) {
		pools[steps-1].Put(&b)
	}
}
