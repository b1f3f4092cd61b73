//go:build life

package life

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"kith/app/api"
	"kith/internal/life/clock"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// A habit is when a machine runs kith.
type habit string

const (
	alwaysOn habit = "always on"
	partTime habit = "on for some hours a day"
	cronOnly habit = "cron only"
)

// A plan describes a machine before it is set up.
type plan struct {
	role    string
	habit   habit
	version version
	site    string // Empty if the family has only one.
	// settings are the lines of config.toml that differ from the defaults.
	settings []string
}

// A machine is one of the family's.
type machine struct {
	*processes.Machine
	plan
	stage  *stage
	port   int
	person *person
	device string
	// gone says that the machine has been destroyed, or taken away after its removal.
	gone bool
}

// addMachine makes a home that has settings, and is not set up.
func (s *stage) addMachine(name string, port int, p plan) *machine {
	m := &machine{plan: p, port: port}
	s.place(m, name)
	listen := fmt.Sprintf(`listen = ["/ip4/127.0.0.1/tcp/%d"]`, port)
	rig.Configure(s.t, m.Home, name, append([]string{listen}, p.settings...)...)
	must.Pass(s.t, os.Chown(m.Path("config.toml"), nobody, nobody))
	return m
}

// place puts a machine on the stage, switched off and with an empty home.
func (s *stage) place(m *machine, name string) {
	m.stage = s
	m.Machine = &processes.Machine{T: s.t, Name: name, Program: m.version.program(), Starter: m.startOnStage}
	m.Home = m.beside("home")
	s.makeFolder(m.beside())
	s.makeFolder(m.Home)
	s.machines = append(s.machines, m)
}

// beside returns a path in the machine's own folder, which has its home and its log.
func (m *machine) beside(within ...string) string {
	return filepath.Join(m.stage.dir, m.Name, filepath.Join(within...))
}

func (m *machine) address() string { return fmt.Sprint("127.0.0.1:", m.port) }

func (m *machine) exists() bool { return !m.gone }

func (m *machine) isOn() bool { return m.Daemon != nil }

func (m *machine) isOff() bool { return !m.isOn() }

// isHost reports whether the machine serves, be it on just now or not.
func (m *machine) isHost() bool { return m.exists() && m.habit != cronOnly }

func (m *machine) isOwner() bool { return m.exists() && len(m.person.folders) > 0 }

// isChecked reports whether the machine is held to the promise.
func (m *machine) isChecked() bool { return m.isOwner() && m.version == current }

// canWork reports whether the machine may run a backup now.
func (m *machine) canWork() bool { return m.isOn() || m.habit == cronOnly }

func (m *machine) isOther(other *machine) bool { return m != other }

// startOnStage starts a command as the machines' user, with the stage's network and clock.
func (m *machine) startOnStage(cmd *exec.Cmd) error {
	cmd.Dir = m.beside()
	// The many small processes cost less with one processor each, and fewer collections.
	cmd.Env = []string{"GOMAXPROCS=1", "GOGC=200", "HOME=" + m.beside(), "TZ=UTC", clock.Variable + "=" + m.stage.clockFile}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	m.stage.started.add(cmd)
	return m.stage.network.Start(cmd)
}

// The exit codes of kith.
const (
	exitDone    = 0
	exitFailed  = 1
	exitSkipped = 3
	exitShort   = 4
)

// attempt runs a command with --json, which must end with one of the given codes.
func (m *machine) attempt(codes []int, args ...string) *processes.Process {
	m.T.Helper()
	p := m.Start(append(args, "--json")...)
	code := p.Wait()
	transcript := fmt.Sprintf("$ kith %s\n%s%sexit code %d\n", strings.Join(args, " "), p.Stderr(), p.Stdout(), code)
	log := m.OpenLog()
	defer log.Close()
	_, err := log.WriteString(transcript)
	must.Pass(m.T, err)
	if !slices.Contains(codes, code) {
		m.T.Fatalf("a command failed on %s:\n%s", m, transcript)
	}
	return p
}

// run runs a command that must succeed.
func (m *machine) run(args ...string) *processes.Process {
	m.T.Helper()
	return m.attempt([]int{exitDone}, args...)
}

// resultOf decodes what a command has printed.
func resultOf[Result any](m *machine, p *processes.Process) Result {
	m.T.Helper()
	return processes.ResultOf[Result](m.T, p)
}

func (m *machine) status() api.Status {
	if m.isOn() {
		return processes.Call(m, api.GetStatus)
	}
	return resultOf[api.Status](m, m.run("status"))
}

func (m *machine) snapshots() []api.Snapshot {
	if m.isOn() {
		return processes.Call(m, api.Snapshots)
	}
	return resultOf[[]api.Snapshot](m, m.run("snapshots"))
}

func (m *machine) set(key, value string) {
	if m.isOff() {
		m.run("config", "set", key, value)
		return
	}
	_, err := api.SetSetting.Call(m.T.Context(), m, api.Setting{Key: key, Value: value})
	must.Pass(m.T, err)
}

// backUp backs up the configured folders. It may skip files, or be short of copies.
func (m *machine) backUp() api.BackupResult {
	if m.isOn() {
		return processes.Call(m, api.Backup)
	}
	return resultOf[api.BackupResult](m, m.attempt([]int{exitDone, exitSkipped, exitShort}, "backup"))
}

// recoverAs makes the machine a new device of a person, by way of a host.
func (m *machine) recoverAs(p *person, via *machine) *processes.Process {
	m.person = p
	return m.attempt([]int{exitDone, exitFailed}, "recover", "--phrase-file", p.phraseFile, "--peer", via.address())
}

// serve starts the daemons of machines that are off, and returns when they have a status to give.
func serve(machines ...*machine) {
	processes.Serve(machines...)
	for _, m := range machines {
		rig.Eventually(m.T, m.Name+" gives its status", func() bool {
			_, err := api.GetStatus.Call(m.T.Context(), m, api.None{})
			return err == nil
		})
	}
}
