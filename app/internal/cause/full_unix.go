//go:build unix

package cause

import (
	"syscall"

	"kith/app/api"
)

// fullDisk is how the system says that a disk, or the user's quota, is full.
var fullDisk = []sentinel{{syscall.ENOSPC, api.ReasonDiskFull}, {syscall.EDQUOT, api.ReasonDiskFull}}
