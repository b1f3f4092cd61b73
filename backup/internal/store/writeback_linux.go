package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriteback lets the disk work while the next chunks are sealed. It is only
// a hint: Sync reports the errors.
func startWriteback(f *os.File) {
	_ = unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}
