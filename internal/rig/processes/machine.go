package processes

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

// A Machine is a home, the kith that is installed there, and perhaps its daemon.
// What it starts is killed when its test ends.
type Machine struct {
	T          testing.TB
	Name, Home string
	// Program runs the next command. Changing it leaves a running daemon as it is.
	Program string
	// Starter starts each command, if it is set. It may choose the environment, the
	// user or the network namespace.
	Starter func(*exec.Cmd) error
	// Phrase is the owner's recovery phrase, once the machine is set up.
	Phrase string
	// Daemon is nil while the machine is off.
	Daemon *Process
}

// New makes a machine on loopback that is not set up. settings are lines of its config.toml.
func New(t testing.TB, program, name string, settings ...string) *Machine {
	t.Helper()
	return &Machine{T: t, Name: name, Home: rig.NewHome(t, name, settings...), Program: program}
}

func (m *Machine) String() string { return m.Name }

// Path returns the path of something in the home.
func (m *Machine) Path(within ...string) string {
	return filepath.Join(m.Home, filepath.Join(within...))
}

// Command returns a command of kith's for Launch, so that its input or output can be set first.
func (m *Machine) Command(args ...string) *exec.Cmd {
	return exec.Command(m.Program, append([]string{"--home", m.Home}, args...)...)
}

// Launch starts a command on the machine.
func (m *Machine) Launch(cmd *exec.Cmd) *Process {
	m.T.Helper()
	start := m.Starter
	if start == nil {
		start = (*exec.Cmd).Start
	}
	p, err := startWith(start, cmd)
	must.Pass(m.T, err)
	m.T.Cleanup(p.Kill)
	return p
}

// Start starts a command of kith's.
func (m *Machine) Start(args ...string) *Process {
	m.T.Helper()
	return m.Launch(m.Command(args...))
}

// Run runs a command that must succeed, and returns its standard output.
func (m *Machine) Run(args ...string) string {
	m.T.Helper()
	return m.Start(args...).Expect(m.T, 0).Stdout()
}

// Fails runs a command that must exit with a code, and say something on standard error.
func (m *Machine) Fails(code int, says string, args ...string) {
	m.T.Helper()
	p := m.Start(args...).Expect(m.T, code)
	if !strings.Contains(p.Stderr(), says) {
		m.T.Fatalf("%s: want %q in:\n%s", p, says, p.Stderr())
	}
}

// Ask runs a command with --json, which must exit with the given code.
func Ask[Result any](on Holder, code int, args ...string) Result {
	m := on.machine()
	m.T.Helper()
	p := m.Start(slices.Concat(args, []string{"--json"})...)
	return ResultOf[Result](m.T, p.Expect(m.T, code))
}

// Status returns what kith status says.
func (m *Machine) Status() api.Status {
	m.T.Helper()
	return Ask[api.Status](m, 0, "status")
}

// Backup makes a backup that must get its copies.
func (m *Machine) Backup(args ...string) api.BackupResult {
	m.T.Helper()
	return Ask[api.BackupResult](m, 0, append([]string{"backup"}, args...)...)
}

// WantRestores restores a snapshot, and compares it with its source.
func (m *Machine) WantRestores(snapshot, source string, flags ...string) {
	m.T.Helper()
	target := m.T.TempDir()
	m.Run(append([]string{"restore", snapshot, "--target", target}, flags...)...)
	rig.WantSameTree(m.T, source, filepath.Join(target, filepath.Base(source)))
}

// Chunks returns the size of each chunk file in the space "public" or "private", by its path there.
func (m *Machine) Chunks(space string) map[string]int64 { return rig.Chunks(m.Home, space) }

// Holder is a *Machine, or a test's own type that embeds one. This package's functions take either.
type Holder interface{ machine() *Machine }

func (m *Machine) machine() *Machine { return m }

// Copies counts the copies of each chunk on the hosts' disks.
func Copies[M Holder](hosts ...M) map[string]int {
	copies := map[string]int{}
	for _, host := range hosts {
		for name := range host.machine().Chunks("public") {
			copies[name]++
		}
	}
	return copies
}
