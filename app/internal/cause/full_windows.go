package cause

import (
	"golang.org/x/sys/windows"

	"kith/app/api"
)

// fullDisk is how the system says that a disk, or the user's quota, is full.
var fullDisk = []sentinel{{windows.ERROR_DISK_FULL, api.ReasonDiskFull}, {windows.ERROR_HANDLE_DISK_FULL, api.ReasonDiskFull}}
