// Package processes runs real kith programs for tests: their commands, their daemons,
// and the steps that make a swarm of them.
package processes

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"kith/internal/rig"
)

// A Process is a program that has been started. Its output can be read while it runs.
type Process struct {
	Cmd            *exec.Cmd
	stdout, stderr output
	ended          chan struct{}
}

// Start starts a command. Output that the command has no other use for is kept.
func Start(cmd *exec.Cmd) (*Process, error) { return startWith((*exec.Cmd).Start, cmd) }

func startWith(start func(*exec.Cmd) error, cmd *exec.Cmd) (*Process, error) {
	p := &Process{Cmd: cmd, ended: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	if err := start(cmd); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // The exit code is in ProcessState.
		close(p.ended)
	}()
	return p, nil
}

func (p *Process) String() string { return fmt.Sprintf("%.500s", strings.Join(p.Cmd.Args, " ")) }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Ended is closed when the process has ended.
func (p *Process) Ended() <-chan struct{} { return p.ended }

// HasEnded reports whether the process has ended.
func (p *Process) HasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(s os.Signal) { _ = p.Cmd.Process.Signal(s) }

// Kill ends the process at once, unless it has ended.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.ended
}

// Stop asks the process to end, and returns its exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait returns the exit code, which is -1 after a kill. A process that outlasts
// rig.Patience is made to print where it is stuck, and also gives -1.
func (p *Process) Wait() int {
	select {
	case <-p.ended:
		return p.Cmd.ProcessState.ExitCode()
	case <-time.After(rig.Patience):
		p.Signal(syscall.SIGQUIT)
		<-p.ended
		return -1
	}
}

// Expect waits for the process, which must exit with the given code.
func (p *Process) Expect(t testing.TB, code int) *Process {
	t.Helper()
	if got := p.Wait(); got != code {
		t.Fatalf("%s: exit code %d, want %d\n%s%s", p, got, code, p.Stdout(), p.Stderr())
	}
	return p
}

// ResultOf decodes what a command with --json has printed, once it has ended.
func ResultOf[Result any](t testing.TB, p *Process) Result {
	t.Helper()
	var result Result
	if err := json.Unmarshal([]byte(p.Stdout()), &result); err != nil {
		t.Fatalf("%s: %v in:\n%s", p, err, p.Stdout())
	}
	return result
}

// An output is a buffer that may be read while it is written.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(data)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}
