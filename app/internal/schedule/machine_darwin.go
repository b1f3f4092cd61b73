package schedule

import (
	"bytes"
	"os/exec"

	"golang.org/x/sys/unix"
)

// OnBattery reports whether the machine is running down its own battery.
func OnBattery() bool {
	out, _ := exec.Command("/usr/bin/pmset", "-g", "batt").Output() // Without an answer, backups go ahead.
	return bytes.Contains(out, []byte("'Battery Power'"))
}

// LowerPriority makes the whole process yield the CPU and the disk to others.
func LowerPriority() error {
	const process, background = 4, 0x1000 // PRIO_DARWIN_PROCESS and PRIO_DARWIN_BG.
	return unix.Setpriority(process, 0, background)
}
