package wire

import (
	"bytes"
	"runtime"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

func TestHostileMessagesAreRefusedBeforeTheyTakeMemory(t *testing.T) {
	empties := append([]byte{0x99, 0xff, 0xff}, bytes.Repeat([]byte{0xa0}, 0xffff)...)
	for name, stream := range map[string][]byte{
		"a frame of 4 GB":          {0xff, 0xff, 0xff, 0xff},
		"a million levels":         frame(bytes.Repeat([]byte{0x81}, 1<<20)...),
		"a million tags":           frame(bytes.Repeat([]byte{0xc6}, 1<<20)...),
		"a list of 2^60":           frame(0x9b, 0x10, 0, 0, 0, 0, 0, 0, 0),
		"a string of 2^60":         frame(0x5b, 0x10, 0, 0, 0, 0, 0, 0, 0),
		"many lists, each allowed": frame(slices.Concat([]byte{0x90}, bytes.Repeat(empties, 16))...),
	} {
		conn := replay(t, stream)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Receive[[][]message](conn)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 2*MaxMessage {
			t.Errorf("%s took %d bytes, and gave %v", name, used, err)
		}
	}
}

func itemsIn(value any) (items uint64) {
	switch v := value.(type) {
	case []any:
		for _, item := range v {
			items += 1 + itemsIn(item)
		}
	case map[any]any:
		for _, item := range v {
			items += itemsIn(item)
		}
	case cbor.Tag:
		return itemsIn(v.Content)
	}
	return items
}

// FuzzListItems compares the count with that of what the decoder makes.
func FuzzListItems(f *testing.F) {
	f.Add([]byte{0xa2, 1, 0x82, 0x80, 0x98, 1, 0xf9, 0x83, 0x83, 2, 0x43, 0x83, 0x83, 0x83})
	f.Fuzz(func(t *testing.T, data []byte) {
		if decoding.Wellformed(data) != nil {
			return
		}
		counted := listItems(data)
		if value, err := Decode[any](data); err == nil && counted != itemsIn(value) {
			t.Fatalf("counted %d items in %v", counted, value)
		}
	})
}
