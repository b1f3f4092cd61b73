package buffer

import (
	"bytes"
	"testing"

	"kith/crypto"
)

func TestBuffersInUseNeverOverlap(t *testing.T) {
	sizes := []int{0, 1, least - 1, least, step - 1, step, step + 1, crypto.MaxSealed, 2 * crypto.MaxSealed}
	for _, foreign := range sizes {
		Free(make([]byte, foreign))
	}
	for range 3 {
		var held [][]byte
		for i, size := range sizes {
			b := Take(size)
			if len(b) != size {
				t.Fatalf("asked for %d bytes, got %d", size, len(b))
			}
			copy(b, bytes.Repeat([]byte{byte(i)}, size))
			held = append(held, b)
		}
		for i, b := range held {
			if bytes.Count(b, []byte{byte(i)}) != len(b) {
				t.Errorf("the buffer of %d bytes was written through another", len(b))
			}
			Free(b)
		}
	}
}
