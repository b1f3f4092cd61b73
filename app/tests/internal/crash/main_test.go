//go:build crash

package crash

import (
	"errors"
	"flag"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"syscall"
	"testing"

	"kith/internal/crashdisk"
	"kith/internal/isolation"
	"kith/internal/must"
)

var (
	share = flag.Int("crash.share", 6, "how many crashes, and how many faults, to try for each job and machine; 0 is all")
	seed  = flag.Uint64("crash.seed", 1, "picks the share, and what the mixed crashes keep")
	mixes = flag.Int("crash.mixes", 1, "how many mixed crashes to try at each change")
)

// The test binary plays every part. This variable says which.
const roleVariable = "KITH_CRASHTEST_ROLE"

var self = must.Get(os.Executable())

func TestMain(m *testing.M) {
	if os.Getenv(roleVariable) == "disk" {
		must.Do(crashdisk.Serve(os.Args[1], os.Stdin))
		return
	}
	isolation.Enter(".ci/crash")
	must.Do(exec.Command("ip", "link", "set", "lo", "up").Run())
	must.Do(os.Setenv("TMPDIR", "/run"))
	debug.SetGCPercent(400) // Opening a device makes much garbage.
	os.Exit(m.Run())
}

// mountDisk starts a disk's server, for as long as the test runs.
func mountDisk(t *testing.T) *crashdisk.Disk {
	dir := scratch(t)
	ends := must.Get(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0))
	ours, theirs := os.NewFile(uintptr(ends[0]), "disk"), os.NewFile(uintptr(ends[1]), "tests")
	defer ours.Close()
	defer theirs.Close()
	server := exec.Command(self, dir)
	server.Env, server.Stdin, server.Stderr = append(os.Environ(), roleVariable+"=disk"), theirs, os.Stderr
	must.Do(server.Start())
	d := crashdisk.Attach(dir, must.Get(net.FileConn(ours)))
	t.Cleanup(func() {
		if err := errors.Join(d.Close(), server.Wait()); err != nil {
			t.Errorf("unmounting the disk: %v", err)
		}
	})
	return d
}

// scratch is TempDir with a path short enough for a socket.
func scratch(t *testing.T) string {
	dir := must.Get(os.MkdirTemp("", "")) //nolint:usetesting // See above.
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
