package crypto

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func noise(n int) []byte {
	b := make([]byte, n)
	must(rand.NewChaCha8([32]byte{}).Read(b))
	return b
}

// prose is compressible in the irregular way that real text is.
func prose(n int) []byte {
	var b []byte
	for _, r := range noise(n) {
		if len(b) >= n {
			break
		}
		b = fmt.Appendf(b, "%s%d ", []string{"photo", "backup ", "of\n", "kith"}[r%4], r/8)
	}
	return b[:n]
}

func TestSealRoundTrips(t *testing.T) {
	sealer := NewSealer(Secret{1})
	for _, n := range []int{0, 1, 63, 1000, 65536, 1<<20 + 1, MaxPlain} {
		for _, plain := range [][]byte{noise(n), prose(n), make([]byte, n)} {
			p := sealer.Prepare(plain)
			chunk, err := Verify(p.Seal().ID(), p.Seal().Bytes())
			if err != nil {
				t.Fatalf("%d bytes: %v", n, err)
			}
			if got, err := chunk.Open(p.Key()); err != nil || !bytes.Equal(got, plain) {
				t.Fatalf("%d bytes did not come back: %v", n, err)
			}
			if size := len(chunk.Bytes()); padme(size) != size {
				t.Errorf("%d bytes sealed to %d, which is not a padded size", n, size)
			}
		}
	}
}

func TestSecretsKeepChunksApart(t *testing.T) {
	a, b := NewSealer(Secret{1}).Prepare(prose(999)), NewSealer(Secret{2}).Prepare(prose(999))
	if a.Seal().ID() == b.Seal().ID() {
		t.Error("two secrets gave one chunk")
	}
	if _, err := a.Seal().Open(b.Key()); !errors.Is(err, ErrWrongKey) {
		t.Errorf("opening with another secret's key: %v", err)
	}
}

func TestEveryFlippedBitIsCaught(t *testing.T) {
	p := NewSealer(Secret{1}).Prepare(prose(100))
	good := p.Seal()
	for bit := range 8 * len(good.Bytes()) {
		bad := slices.Clone(good.Bytes())
		bad[bit/8] ^= 1 << (bit % 8)
		if _, err := Verify(good.ID(), bad); !errors.Is(err, ErrMismatch) {
			t.Fatalf("bit %d: Verify: %v", bit, err)
		}
		if _, err := (Chunk{sealed: bad}).Open(p.Key()); err == nil {
			t.Fatalf("bit %d: opened", bit)
		}
	}
}

func frameOf(codec byte, payload []byte, size, padding int) []byte {
	frame := binary.BigEndian.AppendUint32([]byte{codec}, uint32(len(payload)))
	return slices.Concat(binary.BigEndian.AppendUint32(frame, uint32(size)), payload, make([]byte, padding))
}

func TestNonceFollowsCompressionAndPadding(t *testing.T) {
	seen := map[[32]byte]bool{}
	for i, frame := range [][]byte{
		frameOf(codecNone, []byte("aaaa"), 4, 0),
		frameOf(codecNone, []byte("aaaa"), 4, 1),
		frameOf(codecZstd, []byte("aaaa"), 4, 0),
		frameOf(codecZstd, []byte("aaab"), 4, 0),
		frameOf(codecZstd, []byte("aaaa"), 4, 1),
	} {
		nonce := frameNonce(Key{1}, frame)
		if seen[nonce] {
			t.Errorf("frame %d repeats a nonce", i)
		}
		seen[nonce] = true
	}
}

func TestHostileFramesAreRefused(t *testing.T) {
	bomb := quickCompressor().EncodeAll(make([]byte, 64<<20), nil)
	for name, c := range map[string]struct {
		frame []byte
		want  error
	}{
		"bomb that lies about its size": {frameOf(codecZstd, bomb, 10, 0), errMalformed},
		"bomb that admits its size":     {frameOf(codecZstd, bomb, 64<<20, 0), errMalformed},
		"payload past the end":          {frameOf(codecNone, []byte("abc"), 3, 0)[:headerSize+1], errMalformed},
		"wrong plaintext length":        {frameOf(codecNone, []byte("abc"), 2, 0), errMalformed},
		"unknown codec":                 {frameOf(9, nil, 0, 0), ErrNewerFormat},
	} {
		if _, err := unframe(c.frame, newBytes); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := (Chunk{sealed: []byte{sealVersion + 1}}).Open(Key{}); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("newer chunk: %v", err)
	}
}

func FuzzUnframe(f *testing.F) {
	f.Add(frameOf(codecZstd, quickCompressor().EncodeAll(prose(300), nil), 300, 5))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < headerSize {
			return
		}
		if plain, _ := unframe(frame, newBytes); len(plain) > MaxPlain {
			t.Fatalf("%d bytes", len(plain))
		}
	})
}

func BenchmarkSeal(b *testing.B) {
	sealer := NewSealer(Secret{1})
	for name, plain := range map[string][]byte{"noise": noise(1 << 20), "prose": prose(1 << 20)} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(plain)))
			for b.Loop() {
				sealer.Prepare(plain).Seal()
			}
		})
	}
}

func TestUsedBuffersLeaveNoTrace(t *testing.T) {
	used := func(size int) []byte { return bytes.Repeat([]byte{0xAA}, size) }
	for _, n := range []int{0, 300, minSampled - 1, minSampled, MaxPlain} {
		for _, plain := range [][]byte{noise(n), prose(n)} {
			p := NewSealer(Secret{1}).Prepare(plain)
			for _, room := range []int{1, n, 2 * MaxPlain} {
				chunk := p.SealInto(used(room))
				if chunk.ID() != p.Seal().ID() {
					t.Errorf("%d bytes sealed into a used buffer of %d give another chunk", n, room)
				}
				if got, err := chunk.OpenInPlace(p.Key(), used); err != nil || !bytes.Equal(got, plain) {
					t.Errorf("%d bytes do not open in place: %v", n, err)
				}
			}
		}
	}
}

func TestSamplingFindsWhatCompresses(t *testing.T) {
	const n = 1 << 20
	for name, plain := range map[string][]byte{
		"text at the end":     append(noise(n-n/8), prose(n/8)...),
		"zeros in the middle": append(append(noise(n)[:n/2], make([]byte, n/16)...), noise(n)[n/2+n/16:]...),
		"repeated noise":      bytes.Repeat(noise(5000), n/5000),
	} {
		if size := NewSealer(Secret{1}).Prepare(plain).Seal().Size(); size >= int64(len(plain)) {
			t.Errorf("%s: %d bytes are sealed as %d", name, len(plain), size)
		}
	}
	if mayCompress(noise(n), nil) {
		t.Error("noise goes to the compressor")
	}
}
