package space

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"kith/backup/durable"
	"kith/backup/internal/store"
)

// reserveSize is room for a forget's records and the index pages that they change.
const reserveSize = 2 << 20

// TendReserve keeps a file in the home while the disk has room, and deletes it
// when the disk is full. Freeing space takes a little space, and this is where it
// comes from. Chunks never get it: both spaces leave twice as much free.
func TendReserve(home string) {
	path := filepath.Join(home, "reserve")
	free, _, err := store.At(home).Disk()
	if err != nil {
		return
	}
	_, err = os.Stat(path)
	present := err == nil
	if present && free < reserveSize/2 {
		_ = os.Remove(path) // Without it, a forget may fail and say why.
	} else if !present && free > 3*reserveSize {
		filler := make([]byte, reserveSize)
		_, _ = rand.Read(filler) // A file system that compresses must still set it aside.
		_ = durable.WriteFile(path, filler)
	}
}

// floor is the free disk that chunks may not take.
func (l Limits) floor() int64 { return max(l.MinFree, 2*reserveSize) }
