//go:build !arm

package mount

import "syscall"

// readOnlyFlags are for root, who mounts without fusermount.
const readOnlyFlags = syscall.MS_RDONLY | syscall.MS_NOSUID | syscall.MS_NODEV
