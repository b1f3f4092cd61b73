package drill

import (
	"testing"

	"kith/backup/catalog"
)

func TestASampleIsBoundedAndTriesTheLargeFiles(t *testing.T) {
	const small, large = 200_000, 4
	s := newSampler([]catalog.Snapshot{{Contents: catalog.Contents{Files: small + large, Bytes: small<<10 + large<<30}}}, false)
	var files int
	for range small {
		if _, chosen := s.choose(1 << 10); chosen {
			files++
		}
	}
	if files == 0 || files > 4*picks { // About 34 are expected, so either is beyond chance.
		t.Errorf("it reads %d small files", files)
	}
	if p, chosen := s.choose(1 << 30); !chosen || p.length != partBytes || p.offset+p.length > 1<<30 {
		t.Errorf("of a large file it reads %+v, %t", p, chosen)
	}
}
