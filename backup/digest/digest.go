// Package digest lets two machines find where their sets differ without sending
// the sets. It guards against accidents, not against a member who forges it.
package digest

import (
	"crypto/subtle"

	"kith/crypto"
)

const (
	buckets = 256
	width   = 16
)

// A Set sums up hashes in 256 buckets. The zero value is the empty set.
type Set [buckets * width]byte

// Toggle adds a hash to a bucket, or takes it out again.
func (s *Set) Toggle(bucket byte, hash [32]byte) {
	sum := s.sum(bucket)
	subtle.XORBytes(sum, sum, hash[width:])
}

// Root sums up the whole set in 32 bytes.
func (s *Set) Root() [32]byte { return crypto.Hash(s[:]) }

// Differences lists, in order, the buckets in which two sets differ.
func (s *Set) Differences(other *Set) []byte {
	var differing []byte
	for i := range buckets {
		if b := byte(i); [width]byte(s.sum(b)) != [width]byte(other.sum(b)) {
			differing = append(differing, b)
		}
	}
	return differing
}

func (s *Set) sum(bucket byte) []byte { return s[int(bucket)*width:][:width] }
