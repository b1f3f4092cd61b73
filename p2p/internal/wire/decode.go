package wire

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// maxElements bounds the items of all the lists in a message together.
const maxElements = 1 << 16

// The options are constant and valid, so there is no error to handle.
var decoding, _ = cbor.DecOptions{MaxNestedLevels: 10, MaxArrayElements: maxElements, MaxMapPairs: 64,
	DupMapKey: cbor.DupMapKeyEnforcedAPF, IndefLength: cbor.IndefLengthForbidden}.DecMode()

// Decode reads CBOR within the limits that hold for all that comes from a peer.
// Unknown fields are ignored, so a later release may add some.
func Decode[T any](data []byte) (v T, err error) {
	// An item of one byte can become a struct of a hundred, and the decoder bounds only each list.
	if len(data) > maxElements {
		if err := decoding.Wellformed(data); err != nil {
			return v, err
		}
		if n := listItems(data); n > maxElements {
			return v, fmt.Errorf("its lists have %d items, which is over the limit of %d", n, maxElements)
		}
	}
	err = decoding.Unmarshal(data, &v)
	return v, err
}

// listItems adds up the lengths of the lists in well-formed CBOR.
func listItems(data []byte) (items uint64) {
	const byteString, textString, list, firstLong = 2, 3, 4, 24
	for len(data) > 0 {
		major := data[0] >> 5
		n := uint64(data[0] & 31)
		data = data[1:]
		if n >= firstLong { // The length is in the next 1, 2, 4 or 8 bytes.
			size := 1 << (n - firstLong)
			n = 0
			for _, b := range data[:size] {
				n = n<<8 | uint64(b)
			}
			data = data[size:]
		}
		switch major {
		case byteString, textString:
			data = data[n:]
		case list:
			items += n
		}
	}
	return items
}
