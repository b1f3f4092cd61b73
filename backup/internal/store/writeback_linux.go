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

// uncache is only a hint too, and drops nothing that is not yet on the disk.
func uncache(path string) {
	if f, err := os.Open(path); err == nil {
		_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
		_ = f.Close()
	}
}
