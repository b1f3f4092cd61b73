//go:build unix

package freedisk

import "golang.org/x/sys/unix"

// Of returns the bytes that this user may still write to the disk that holds a folder, and its size.
func Of(dir string) (free, total int64, err error) {
	var fs unix.Statfs_t
	err = unix.Statfs(dir, &fs)
	block := uint64(fs.Bsize)
	return int64(fs.Bavail * block), int64(fs.Blocks * block), err
}
