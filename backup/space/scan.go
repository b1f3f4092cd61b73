package space

import (
	"slices"

	"kith/crypto"
)

// pageSize is how many entries a scan reads in one transaction. A long read
// would keep the file from growing, and so stall every write.
const pageSize = 4096

// scan visits, in order, the entries of a bucket whose keys lie between from and
// to inclusive, until visit returns false. visit runs outside any transaction.
func scan[E any](x *index, bucket, from, to []byte, decode func(t *txn, key, value []byte) E, visit func(E) bool) error {
	var page []E
	for from != nil {
		page = page[:0]
		err := x.view(func(t *txn) error {
			c := t.Bucket(bucket).Cursor()
			key, value := c.Seek(from)
			from = nil // Unless the page fills up, it is the last.
			for ; key != nil && slices.Compare(key, to) <= 0; key, value = c.Next() {
				if len(page) == pageSize {
					from = slices.Clone(key)
					break
				}
				page = append(page, decode(t, key, value))
			}
			return nil
		})
		if err != nil {
			return err
		}
		for _, entry := range page {
			if !visit(entry) {
				return nil
			}
		}
	}
	return nil
}

// A Range is the chunk IDs from First to Last, both included.
type Range struct{ First, Last crypto.ID }

// Everything is the range of all IDs.
func Everything() Range { return Range{Last: Bucket(0xff).Last} }

// Bucket is the range of the IDs that start with one byte.
func Bucket(first byte) Range {
	r := Range{First: crypto.ID{first}, Last: crypto.ID(slices.Repeat([]byte{0xff}, len(crypto.ID{})))}
	r.Last[0] = first
	return r
}
