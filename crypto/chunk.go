package crypto

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
)

// ErrMismatch means that bytes are not the chunk that their ID names.
var ErrMismatch = errors.New("chunk does not match its ID")

// An ID names a chunk: it is the BLAKE3 hash of the sealed bytes.
type ID [32]byte

// ParseID reads what String writes.
func ParseID(text string) (ID, error) {
	b, err := parseHex(text)
	return ID(b), err
}

// String returns the ID as 64 hex digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Compare orders IDs by their bytes.
func (id ID) Compare(other ID) int { return bytes.Compare(id[:], other[:]) }

// A Key opens one chunk. It is also the keyed fingerprint of the plaintext.
type Key [32]byte

// String keeps the key out of logs and error messages.
func (Key) String() string { return "(key)" }

// A Ref is all that is needed to fetch a chunk and open it.
type Ref struct {
	ID  ID
	Key Key
}

// A Chunk is sealed bytes that are known to match their ID. Only Seal and
// Verify make one, so code that takes a Chunk cannot be handed unchecked bytes.
type Chunk struct {
	id     ID
	sealed []byte
}

// Verify checks sealed against id. The chunk keeps the slice.
func Verify(id ID, sealed []byte) (Chunk, error) {
	if len(sealed) > MaxSealed || Hash(sealed) != id {
		return Chunk{}, fmt.Errorf("%w (%.16s)", ErrMismatch, id)
	}
	return Chunk{id, sealed}, nil
}

// ID returns the chunk's name.
func (c Chunk) ID() ID { return c.id }

// Bytes returns the sealed bytes, which the caller must not change.
func (c Chunk) Bytes() []byte { return c.sealed }

// Size returns the number of sealed bytes.
func (c Chunk) Size() int64 { return int64(len(c.sealed)) }

// Prove answers a challenge. With a fresh nonce, only a machine that has all of
// the chunk's bytes can compute the answer.
func (c Chunk) Prove(nonce [32]byte) [32]byte {
	return keyedHash(subkey(nonce, "proof"), c.sealed)
}

func parseHex(text string) (out [32]byte, err error) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(out) {
		return out, fmt.Errorf("%.80q is not 64 hex digits", text)
	}
	return [32]byte(b), nil
}
