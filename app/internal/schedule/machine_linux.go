package schedule

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// OnBattery reports whether the machine is running down its own battery.
func OnBattery() bool { return onBattery("/sys/class/power_supply") }

func onBattery(dir string) (discharging bool) {
	supplies, _ := os.ReadDir(dir) // A machine without them has no battery.
	for _, supply := range supplies {
		read := func(name string) string {
			value, _ := os.ReadFile(filepath.Join(dir, supply.Name(), name))
			return strings.TrimSpace(string(value))
		}
		switch {
		case read("scope") == "Device": // A mouse or a headset.
		case read("type") == "Battery":
			discharging = discharging || read("status") == "Discharging"
		case read("online") == "1":
			return false
		}
	}
	return discharging
}

// LowerPriority makes the whole process yield the CPU and the disk to others.
func LowerPriority() error {
	const (
		niceness   = 10
		whoThread  = 1
		lowestDisk = 2<<13 | 7 // The lowest of the best-effort class; the idle class could starve.
	)
	// Linux keeps CPU and disk priority for each thread, and a new thread inherits its creator's.
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		// EACCES means that it is lower already, and ESRCH that the thread has ended.
		if e := unix.Setpriority(unix.PRIO_PROCESS, id, niceness); e != nil && !errors.Is(e, unix.EACCES) && !errors.Is(e, unix.ESRCH) {
			err = e
		}
		_, _, _ = unix.Syscall(unix.SYS_IOPRIO_SET, whoThread, uintptr(id), lowestDisk) // Not every kernel has it.
	}
	return err
}
