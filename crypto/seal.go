package crypto

import (
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/blake3"
	"golang.org/x/crypto/chacha20poly1305"
)

// A sealed chunk is
//
//	version (1) | nonce (12) | ChaCha20-Poly1305 of the frame | tag (16)
//
// and the frame is
//
//	codec (1) | payload length (4) | plaintext length (4) | payload | zeros
//
// padded so that the whole chunk has a Padmé size.
const (
	sealVersion = 1
	clearSize   = 1 + chacha20poly1305.NonceSize
	headerSize  = 9
	overhead    = clearSize + headerSize + chacha20poly1305.Overhead

	codecNone = 0
	codecZstd = 1
)

const (
	// MaxPlain is the most plaintext that one chunk holds.
	MaxPlain = 4 << 20
	// MaxSealed is the size of the largest chunk.
	MaxSealed = MaxPlain + 128<<10
)

// ErrNewerFormat means that stored or received data has a version that this
// release does not know.
var ErrNewerFormat = errors.New("written by a newer kith: upgrade kith to read it")

var errMalformed = errors.New("chunk is malformed inside its seal")

var (
	quickCompressor    = newCompressor(zstd.SpeedFastest, MaxPlain)
	thoroughCompressor = newCompressor(zstd.SpeedDefault, minSampled)

	decompressor = sync.OnceValue(func() *zstd.Decoder {
		return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(2*MaxPlain),
			zstd.WithDecodeAllCapLimit(true)))
	})
)

func newCompressor(level zstd.EncoderLevel, window int) func() *zstd.Encoder {
	return sync.OnceValue(func() *zstd.Encoder {
		return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true)))
	})
}

// compressorFor works harder on short plaintexts. They are most of what a later
// backup adds, and few of the bytes that a first one has to get through.
func compressorFor(plain []byte) *zstd.Encoder {
	if len(plain) < minSampled {
		return thoroughCompressor()
	}
	return quickCompressor()
}

// A Sealer seals chunks convergently: under one secret, equal plaintexts give
// equal chunks on every machine. It is safe for concurrent use.
type Sealer struct {
	chunkKey, fingerprint keyedHashers
	cuts                  [32]byte
}

// NewSealer returns the sealer of a secret.
func NewSealer(s Secret) *Sealer {
	return &Sealer{keyedHashers{key: subkey(s, "chunk key")}, keyedHashers{key: subkey(s, "fingerprint")}, subkey(s, "cuts")}
}

// Fingerprint identifies content to those who have the secret, and opens nothing.
func (s *Sealer) Fingerprint(data []byte) [32]byte { return s.fingerprint.sum(data) }

// Cuts returns an endless keyed stream from which to derive where files are cut.
func (s *Sealer) Cuts() io.Reader { return must(blake3.NewKeyed(s.cuts[:])).Digest() }

// Prepare computes the key of plain, which is enough to recognise a chunk that
// is already stored. plain must not change until the Plaintext is sealed or
// dropped. Prepare panics if plain is longer than MaxPlain.
func (s *Sealer) Prepare(plain []byte) Plaintext {
	if len(plain) > MaxPlain {
		panic("crypto: plaintext is longer than MaxPlain")
	}
	return Plaintext{s.chunkKey.sum(plain), plain}
}

// A Plaintext is content together with its own key. Seal relies on that pairing
// never to use a key and nonce for two different inputs.
type Plaintext struct {
	key   Key
	plain []byte
}

// Key returns the key that opens the chunk.
func (p Plaintext) Key() Key { return p.key }

// Seal compresses, pads and encrypts. The chunk shares no memory with the plaintext.
func (p Plaintext) Seal() Chunk { return p.SealInto(nil) }

// SealInto is Seal with the chunk's bytes in buf, if that has room. The chunk is
// good only until buf is used again. buf must not overlap the plaintext.
func (p Plaintext) SealInto(buf []byte) Chunk {
	const start = clearSize + headerSize
	buf = slices.Grow(buf[:0], start)[:start]
	codec := byte(codecNone)
	if mayCompress(p.plain, buf[start:]) {
		buf = compressorFor(p.plain).EncodeAll(p.plain, buf)
		saved := len(p.plain) - (len(buf) - start)
		if saved > len(p.plain)/64 {
			codec = codecZstd
		}
	}
	if codec == codecNone {
		buf = append(slices.Grow(buf[:start], padme(overhead+len(p.plain))-start), p.plain...)
	}
	payload := len(buf) - start

	size := padme(overhead + payload)
	buf = slices.Grow(buf, size-len(buf))[:size]
	clear(buf[start+payload:])
	frame := buf[clearSize : size-chacha20poly1305.Overhead]
	frame[0] = codec
	binary.BigEndian.PutUint32(frame[1:], uint32(payload))
	binary.BigEndian.PutUint32(frame[5:], uint32(len(p.plain)))

	buf[0] = sealVersion
	nonce := frameNonce(p.key, frame)
	copy(buf[1:clearSize], nonce[:])
	chunkCipher(p.key).Seal(frame[:0], buf[1:clearSize], frame, buf[:1])
	return Chunk{Hash(buf), buf}
}

// frameNonce differs for any two frames under one key, whatever a compressor or
// a padding rule does. An uncompressed payload is already bound by the key, so
// its header and padded length stand for the whole frame.
func frameNonce(key Key, frame []byte) [32]byte {
	if frame[0] == codecNone {
		frame = binary.BigEndian.AppendUint32(slices.Clone(frame[:headerSize]), uint32(len(frame)))
	}
	return keyedHash(subkey(key, "chunk nonce"), frame)
}

func chunkCipher(key Key) cipher.AEAD {
	k := subkey(key, "chunk cipher")
	return must(chacha20poly1305.New(k[:]))
}

// padme rounds a size up so that it leaks O(log log n) bits (Nikitin et al.,
// "Reducing Metadata Leakage from Encrypted Files and Communication with PURBs").
func padme(n int) int {
	exponent := bits.Len(uint(n)) - 1
	mask := 1<<(exponent-bits.Len(uint(exponent))) - 1
	return (n + mask) &^ mask
}

// Open returns the chunk's plaintext in a new slice.
func (c Chunk) Open(key Key) ([]byte, error) {
	return Chunk{c.id, slices.Clone(c.sealed)}.OpenInPlace(key, newBytes)
}

func newBytes(size int) []byte { return make([]byte, size) }

// OpenInPlace is Open for a caller that owns the chunk's bytes, and is done with
// the chunk: it overwrites them, even if it fails. The plaintext lies within them
// or, if it was compressed, in the bytes that it asks of room.
func (c Chunk) OpenInPlace(key Key, room func(size int) []byte) ([]byte, error) {
	if len(c.sealed) > 0 && c.sealed[0] > sealVersion {
		return nil, fmt.Errorf("chunk format %d: %w", c.sealed[0], ErrNewerFormat)
	}
	if len(c.sealed) < overhead {
		return nil, errMalformed
	}
	frame, err := chunkCipher(key).Open(c.sealed[clearSize:clearSize], c.sealed[1:clearSize], c.sealed[clearSize:], c.sealed[:1])
	if err != nil {
		return nil, ErrWrongKey
	}
	return unframe(frame, room)
}

func unframe(frame []byte, room func(size int) []byte) ([]byte, error) {
	stored, size := binary.BigEndian.Uint32(frame[1:]), binary.BigEndian.Uint32(frame[5:])
	if size > MaxPlain || int64(stored) > int64(len(frame)-headerSize) {
		return nil, errMalformed
	}
	plain := frame[headerSize:][:stored]
	switch frame[0] {
	case codecNone:
	case codecZstd:
		// The capacity is the decoder's limit. The few spare bytes let it copy in words.
		var err error
		if plain, err = decompressor().DecodeAll(plain, room(int(size) + 16)[:0:size+16]); err != nil {
			return nil, fmt.Errorf("%w: %w", errMalformed, err)
		}
	default:
		return nil, fmt.Errorf("chunk codec %d: %w", frame[0], ErrNewerFormat)
	}
	if len(plain) != int(size) {
		return nil, errMalformed
	}
	return plain, nil
}
