//go:build life

package life

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// threadStates returns the kernel's letter for each thread of the daemon:
// R wants the processor, D waits for a disk, T is stopped.
func (m *machine) threadStates() string {
	dir := fmt.Sprintf("/proc/%d/task", m.Daemon.Cmd.Process.Pid)
	threads, _ := os.ReadDir(dir) // A process that has ended has none.
	var states []byte
	for _, thread := range threads {
		stat, _ := os.ReadFile(filepath.Join(dir, thread.Name(), "stat")) // The thread may have ended.
		if _, afterName, ok := bytes.Cut(stat, []byte(") ")); ok {
			states = append(states, afterName[0])
		}
	}
	return string(states)
}

func (m *machine) isBusy() bool { return strings.ContainsAny(m.threadStates(), "RD") }

func (m *machine) isStopped() bool { return strings.Trim(m.threadStates(), "T") == "" }
