//go:build life

package life

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const (
	// patience is how long a command or a condition may take on a loaded machine.
	patience = 2 * time.Minute
	// nobody is the user and the group of every kith, since root could read a locked file.
	nobody = 65534
)

// A process is a kith that has been started.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *process) signal(s syscall.Signal) {
	_ = p.cmd.Process.Signal(s) // It may have ended.
}

// wait returns the exit code. A process that is stuck is made to print where, and gives -1.
func (p *process) wait() int {
	select {
	case <-p.ended:
		return p.cmd.ProcessState.ExitCode()
	case <-time.After(patience):
		p.signal(syscall.SIGQUIT)
		<-p.ended
		return -1
	}
}

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.ended
}

// threadStates returns the kernel's letter for each thread: R wants the processor, D waits for a disk, T is stopped.
func (p *process) threadStates() string {
	dir := fmt.Sprintf("/proc/%d/task", p.cmd.Process.Pid)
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

func (p *process) isBusy() bool { return strings.ContainsAny(p.threadStates(), "RD") }

func (p *process) isStopped() bool { return strings.Trim(p.threadStates(), "T") == "" }
