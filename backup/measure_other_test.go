//go:build !linux

package backup

import "testing"

// measure reports allocations, since only Linux can reset a process's peak memory.
func measure(b *testing.B) (report func()) { return b.ReportAllocs }
