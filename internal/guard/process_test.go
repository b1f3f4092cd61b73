//go:build guard

package guard

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// patience is how long a command or a condition may take on a loaded machine.
const patience = 2 * time.Minute

// A process is a kith command that has been started. It is killed when its test ends.
type process struct {
	t     *testing.T
	title string // For messages.
	cmd   *exec.Cmd
	// output is a folder with the files stdout and stderr, which can be read while it runs.
	output string
	ended  chan struct{}
}

func startProcess(t *testing.T, title string, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, title: title, cmd: cmd, output: t.TempDir(), ended: make(chan struct{})}
	stdout, err := os.Create(filepath.Join(p.output, "stdout"))
	check(t, err)
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(p.output, "stderr"))
	check(t, err)
	defer stderr.Close()
	cmd.Stdout = stdout
	cmd.Stderr = stderr
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // The exit code is in ProcessState.
		close(p.ended)
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *process) stdout() string { return p.read("stdout") }

func (p *process) stderr() string { return p.read("stderr") }

func (p *process) read(name string) string {
	content, err := os.ReadFile(filepath.Join(p.output, name))
	check(p.t, err)
	return string(content)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have ended.
	<-p.ended
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// expect waits for the process, which must exit with the given code.
func (p *process) expect(code int) *process {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		_ = p.cmd.Process.Signal(syscall.SIGQUIT) // It prints where it is stuck.
		<-p.ended
	}
	if got := p.cmd.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("%s: exit code %d, want %d\n%s%s", p.title, got, code, p.stdout(), p.stderr())
	}
	return p
}

// eventually waits until a condition holds.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	start := time.Now()
	for !holds() {
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(min(5*time.Millisecond+time.Since(start)/10, 250*time.Millisecond))
	}
}
