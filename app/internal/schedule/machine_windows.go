package schedule

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

var getSystemPowerStatus = windows.NewLazySystemDLL("kernel32.dll").NewProc("GetSystemPowerStatus")

// OnBattery reports whether the machine is running down its own battery.
func OnBattery() bool {
	var status struct {
		acLine, _, _, _ byte
		_, _            uint32
	}
	ok, _, _ := getSystemPowerStatus.Call(uintptr(unsafe.Pointer(&status)))
	return ok != 0 && status.acLine == 0
}

// LowerPriority makes the whole process yield the CPU to others. Windows' background
// mode would lower disk priority too, but it also caps memory at 32 MB.
func LowerPriority() error {
	return windows.SetPriorityClass(windows.CurrentProcess(), windows.BELOW_NORMAL_PRIORITY_CLASS)
}
