package drill

import (
	"math/rand/v2"

	"kith/backup/catalog"
)

const (
	// Backups of up to wholeBytes and wholeFiles are read whole even by a sample.
	wholeBytes, wholeFiles = 128 << 20, 5000
	// From larger ones it takes about picks files by their number, and as many again by
	// their size, so that both the many small and the few large are tried.
	picks = 32
	// partBytes is the most that it reads of each.
	partBytes = 1 << 20
)

// A sampler chooses what to read.
type sampler struct {
	everything   bool
	files, bytes int64
}

func newSampler(snapshots []catalog.Snapshot, all bool) sampler {
	var s sampler
	for _, snapshot := range snapshots {
		s.files += snapshot.Files
		s.bytes += snapshot.Bytes
	}
	s.everything = all || s.bytes <= wholeBytes && s.files <= wholeFiles
	return s
}

// A part is a range of a file's bytes.
type part struct{ offset, length int64 }

// choose returns the part of a file to read, if any.
func (s sampler) choose(size int64) (part, bool) {
	if s.everything {
		return part{0, size}, true
	}
	chance := picks/float64(s.files+1) + picks*float64(size)/float64(s.bytes+1)
	length := min(size, partBytes)
	return part{rand.Int64N(size - length + 1), length}, rand.Float64() < chance
}
