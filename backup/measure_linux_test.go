package backup

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/internal/must"
)

// measure reports the CPU time and peak resident memory until its result is called.
func measure(b *testing.B) (report func()) {
	debug.FreeOSMemory()
	must.Pass(b, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
	var before, after syscall.Rusage
	must.Pass(b, syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	return func() {
		must.Pass(b, syscall.Getrusage(syscall.RUSAGE_SELF, &after))
		b.ReportMetric(time.Duration(after.Utime.Nano()-before.Utime.Nano()).Seconds()/float64(b.N), "user-s/op")
		b.ReportMetric(time.Duration(after.Stime.Nano()-before.Stime.Nano()).Seconds()/float64(b.N), "system-s/op")
		status, err := os.ReadFile("/proc/self/status")
		must.Pass(b, err)
		_, peak, _ := strings.Cut(string(status), "VmHWM:")
		var kib float64
		_, err = fmt.Sscan(peak, &kib)
		must.Pass(b, err)
		b.ReportMetric(kib*1024/1e6, "peak-MB")
	}
}
