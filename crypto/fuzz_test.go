package crypto

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// sealedAs seals any bytes as a chunk's frame.
func sealedAs(key Key, frame []byte) Chunk {
	start := append([]byte{sealVersion}, make([]byte, clearSize-1)...)
	sealed := chunkCipher(key).Seal(slices.Clone(start), start[1:], frame, start[:1])
	return must(Verify(Hash(sealed), sealed))
}

func FuzzOpen(f *testing.F) {
	f.Add(frameOf(codecZstd, quickCompressor().EncodeAll(prose(300), nil), 300, 5))
	f.Add(frameOf(codecNone, []byte("abc"), 3, 0))
	sealer := NewSealer(Secret{1})
	f.Fuzz(func(t *testing.T, frame []byte) {
		plain, err := sealedAs(Key{1}, frame).Open(Key{1})
		if err != nil {
			if !errors.Is(err, errMalformed) && !errors.Is(err, ErrNewerFormat) {
				t.Fatal(err)
			}
			return
		}
		again := sealer.Prepare(plain)
		if got, err := again.Seal().Open(again.Key()); err != nil || !bytes.Equal(got, plain) {
			t.Fatalf("%d bytes came back as %d: %v", len(plain), len(got), err)
		}
	})
}

func TestBombsAreRefusedWithinAChunksMemory(t *testing.T) {
	const magic = "\x28\xb5\x2f\xfd"
	// Each of these four bytes is a zstd block of 128 KiB, so this is 16 GiB.
	blocks := strings.Repeat("\x02\x00\x10A", 1<<17) + "\x03\x00\x10A"
	if small, err := sealedAs(Key{}, frameOf(codecZstd, []byte(magic+"\x00\x50"+blocks[len(blocks)-8:]), 256<<10, 0)).Open(Key{}); err != nil {
		t.Fatalf("the end of the bomb gave %d bytes: %v", len(small), err)
	}
	for name, bomb := range map[string]string{
		"no stated size":     magic + "\x00\x50" + blocks,
		"a stated 16 GiB":    magic + "\xc0\x50\x00\x00\x02\x00\x04\x00\x00\x00" + blocks,
		"a stated 300 bytes": magic + "\x40\x50\x2c\x00" + blocks,
		"a window of 2 TiB":  magic + "\x00\xf8" + blocks,
		"many small frames":  strings.Repeat(magic+"\x00\x50\x03\x00\x10A", 1<<16),
	} {
		chunk := sealedAs(Key{}, frameOf(codecZstd, []byte(bomb), MaxPlain, 0))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := chunk.Open(Key{})
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, errMalformed) || used > 4*MaxPlain {
			t.Errorf("%s took %d bytes, and gave %v", name, used, err)
		}
	}
}

// FuzzParseDevice gives any bytes a good checksum.
func FuzzParseDevice(f *testing.F) {
	device := Phrase{}.Owner().device(Secret{1})
	file := device.Marshal()
	f.Add(file[:len(file)-32])
	f.Add(slices.Concat([]byte{0}, file[1:len(file)-32]))
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := Hash(body)
		file := slices.Concat(body, sum[:])
		if d, err := ParseDevice(file); err == nil && (!bytes.Equal(d.Marshal(), file) || !d.Certificate().Valid()) {
			t.Fatalf("%x was read as %x", file, d.Marshal())
		}
	})
}

func FuzzParseID(f *testing.F) {
	f.Add(ID{0xab}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := ParseID(text); err == nil && id.String() != strings.ToLower(text) {
			t.Fatalf("%q was read as %s", text, id)
		}
	})
}
