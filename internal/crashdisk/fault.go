//go:build crash

package crashdisk

import (
	"fmt"
	"strings"
	"syscall"
)

// A Fault fails a machine's change, after letting Skip of them pass. EIO fails that
// one. ENOSPC fails, from that one on, all that can need room: all but removals.
type Fault struct {
	Machine string
	Skip    int
	Errno   syscall.Errno
	// Unreadable, if set, has every read fail from files whose paths start with it.
	Unreadable string
}

func (f Fault) String() string {
	return fmt.Sprintf("%q on %s after %d changes", f.Errno.Error(), f.Machine, f.Skip)
}

// A fault is a Fault under way. A nil one fails nothing.
type fault struct {
	Fault
	struck string // The first change that failed.
}

func (f *fault) strike(c change) syscall.Errno {
	if f == nil || c.machine != f.Machine {
		return 0
	}
	removal := c.action == naming && c.to.folder == nil
	if f.Skip--; f.Skip >= 0 || f.Errno == syscall.ENOSPC && removal || f.Errno != syscall.ENOSPC && f.struck != "" {
		return 0
	}
	if f.struck == "" {
		f.struck = c.what
	}
	return f.Errno
}

func (f *fault) strikesRead(path string) bool {
	return f != nil && f.Unreadable != "" && strings.HasPrefix(path, f.Unreadable)
}
