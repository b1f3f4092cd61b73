package crypto

import (
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"sync"

	"github.com/zeebo/blake3"
	"golang.org/x/crypto/chacha20poly1305"
)

// ErrWrongKey means that sealed bytes do not open with the key at hand.
var ErrWrongKey = errors.New("sealed data does not open with this key")

// A Secret is a swarm's convergence secret or an owner's sealing secret. It is
// never used directly: each use has its own labelled subkey.
type Secret [32]byte

// NewSecret returns a random secret.
func NewSecret() Secret {
	var s Secret
	mustRead(s[:])
	return s
}

// String keeps the secret out of logs and error messages.
func (Secret) String() string { return "(secret)" }

// Commitment identifies the secret without revealing it.
func (s Secret) Commitment() [32]byte { return subkey(s, "commitment") }

// Encrypt seals plain so that the secret alone opens it, bound to the clear
// bytes in header. Unlike a chunk, the result differs on every call.
func (s Secret) Encrypt(plain, header []byte) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	mustRead(nonce)
	return s.recordCipher().Seal(nonce, nonce, plain, header)
}

// Decrypt reverses Encrypt.
func (s Secret) Decrypt(sealed, header []byte) ([]byte, error) {
	if len(sealed) < chacha20poly1305.NonceSizeX {
		return nil, ErrWrongKey
	}
	nonce, text := sealed[:chacha20poly1305.NonceSizeX], sealed[chacha20poly1305.NonceSizeX:]
	plain, err := s.recordCipher().Open(nil, nonce, text, header)
	if err != nil {
		return nil, ErrWrongKey
	}
	return plain, nil
}

func (s Secret) recordCipher() cipher.AEAD {
	key := subkey(s, "record cipher")
	return must(chacha20poly1305.NewX(key[:]))
}

// Hash is plain BLAKE3, for naming public bytes such as signed records.
func Hash(data []byte) [32]byte { return blake3.Sum256(data) }

// labelPrefix starts every key derivation context and every signed message.
const labelPrefix = "kith v1 "

func subkey(material [32]byte, label string) (key [32]byte) {
	blake3.DeriveKey(labelPrefix+label, material[:], key[:])
	return key
}

func keyedHash(key [32]byte, data []byte) [32]byte {
	return hashWith(must(blake3.NewKeyed(key[:])), data)
}

func hashWith(h *blake3.Hasher, data []byte) (sum [32]byte) {
	must(h.Write(data))
	h.Sum(sum[:0])
	return sum
}

// keyedHashers is keyedHash for a key that is used often: a hasher is larger than
// most of the files that it would hash.
type keyedHashers struct {
	key  [32]byte
	idle sync.Pool
}

func (k *keyedHashers) sum(data []byte) [32]byte {
	h, ok := k.idle.Get().(*blake3.Hasher)
	if !ok {
		h = must(blake3.NewKeyed(k.key[:]))
	}
	defer k.idle.Put(h)
	h.Reset()
	return hashWith(h, data)
}

func mustRead(b []byte) { must(rand.Read(b)) }

// must is for calls that fail only on a wrong key size or option, which the
// types here rule out.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
