//go:build life

package life

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"kith/app/api"
	"kith/internal/life/clock"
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
	// settings are the lines of config.toml that differ from the defaults.
	settings []string
}

// A machine is a home, and perhaps its daemon.
type machine struct {
	plan
	stage  *stage
	name   string
	port   int
	person *person
	device string
	daemon *process
	// gone says that the machine has been destroyed, or taken away after its removal.
	gone bool
}

// addMachine makes a home that has settings, and is not set up.
func (s *stage) addMachine(name string, port int, p plan) *machine {
	m := &machine{plan: p, stage: s, name: name, port: port}
	settings := append([]string{
		fmt.Sprintf("name = %q", name),
		fmt.Sprintf(`listen = ["/ip4/127.0.0.1/tcp/%d"]`, port),
		`min_free = "10 MB"`,
		`low_priority = false`,
		`wait_on_battery = false`,
	}, p.settings...)
	s.makeFolder(m.path())
	s.makeFolder(m.home())
	s.writeFile(m.home("config.toml"), []byte(strings.Join(settings, "\n")+"\n"))
	s.machines = append(s.machines, m)
	return m
}

func (m *machine) String() string { return m.name }

// path returns a path in the machine's own folder, which has its home and its log.
func (m *machine) path(within ...string) string {
	return filepath.Join(m.stage.dir, m.name, filepath.Join(within...))
}

func (m *machine) home(within ...string) string { return m.path("home", filepath.Join(within...)) }

func (m *machine) socket() socket { return socket(m.home("run", "api.sock")) }

func (m *machine) address() string { return fmt.Sprint("127.0.0.1:", m.port) }

func (m *machine) exists() bool { return !m.gone }

func (m *machine) isOn() bool { return m.daemon != nil }

func (m *machine) isOff() bool { return !m.isOn() }

// isHost reports whether the machine serves, be it on just now or not.
func (m *machine) isHost() bool { return m.exists() && m.habit != cronOnly }

func (m *machine) isOwner() bool { return m.exists() && len(m.person.folders) > 0 }

// isChecked reports whether the machine is held to the promise.
func (m *machine) isChecked() bool { return m.isOwner() && m.version == current }

// canWork reports whether the machine may run a backup now.
func (m *machine) canWork() bool { return m.isOn() || m.habit == cronOnly }

func (m *machine) isOther(other *machine) bool { return m != other }

func (m *machine) openLog() *os.File {
	log, err := os.OpenFile(m.path("log"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	m.stage.check(err)
	return log
}

func (m *machine) start(stdout, stderr io.Writer, args ...string) *process {
	cmd := exec.Command(m.version.program(), append([]string{"--home", m.home()}, args...)...)
	cmd.Dir = m.path()
	// The many small processes cost less with one processor each, and fewer collections.
	cmd.Env = []string{"GOMAXPROCS=1", "GOGC=200", "HOME=" + m.path(), "TZ=UTC", clock.Variable + "=" + m.stage.clockFile}
	cmd.Stdout = stdout
	cmd.Stderr = stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	m.stage.check(m.stage.network.start(cmd))
	p := &process{cmd: cmd, ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // The exit code is in ProcessState.
		m.stage.processorTime.Add(int64(cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()))
		close(p.ended)
	}()
	return p
}

// An outcome is how a command ended.
type outcome struct {
	code           int
	stdout, stderr string
}

// The exit codes of kith.
const (
	exitDone    = 0
	exitFailed  = 1
	exitSkipped = 3
	exitShort   = 4
)

// attempt runs a command with --json, which must end with one of the given codes.
func (m *machine) attempt(codes []int, args ...string) outcome {
	m.stage.t.Helper()
	var stdout, stderr bytes.Buffer
	code := m.start(&stdout, &stderr, append(args, "--json")...).wait()
	transcript := fmt.Sprintf("$ kith %s\n%s%sexit code %d\n", strings.Join(args, " "), &stderr, &stdout, code)
	log := m.openLog()
	defer log.Close()
	_, err := log.WriteString(transcript)
	m.stage.check(err)
	if !slices.Contains(codes, code) {
		m.stage.t.Fatalf("a command failed on %s:\n%s", m, transcript)
	}
	return outcome{code, stdout.String(), stderr.String()}
}

// run runs a command that must succeed.
func (m *machine) run(args ...string) outcome {
	m.stage.t.Helper()
	return m.attempt([]int{exitDone}, args...)
}

// resultOf decodes what a command has printed.
func resultOf[Result any](m *machine, o outcome) (result Result) {
	m.stage.t.Helper()
	m.stage.check(json.Unmarshal([]byte(o.stdout), &result))
	return result
}

// call makes a call, with the default request, that must succeed. The machine must be on.
func call[Request, Result any](m *machine, method api.Method[Request, Result]) Result {
	m.stage.t.Helper()
	var request Request
	result, err := method.Call(m.stage.t.Context(), m.socket(), request)
	if err != nil {
		m.stage.t.Fatalf("%s on %s: %v", method.Route, m, err)
	}
	return result
}

func (m *machine) status() api.Status {
	if m.isOn() {
		return call(m, api.GetStatus)
	}
	return resultOf[api.Status](m, m.run("status"))
}

func (m *machine) snapshots() []api.Snapshot {
	if m.isOn() {
		return call(m, api.Snapshots)
	}
	return resultOf[[]api.Snapshot](m, m.run("snapshots"))
}

func (m *machine) set(key, value string) {
	if m.isOff() {
		m.run("config", "set", key, value)
		return
	}
	_, err := api.SetSetting.Call(m.stage.t.Context(), m.socket(), api.Setting{Key: key, Value: value})
	m.stage.check(err)
}

// backUp backs up the configured folders. It may skip files, or be short of copies.
func (m *machine) backUp() api.BackupResult {
	if m.isOn() {
		return call(m, api.Backup)
	}
	return resultOf[api.BackupResult](m, m.attempt([]int{exitDone, exitSkipped, exitShort}, "backup"))
}

// recoverAs makes the machine a new device of a person, by way of a host.
func (m *machine) recoverAs(p *person, via *machine) outcome {
	m.person = p
	return m.attempt([]int{exitDone, exitFailed}, "recover", "--phrase-file", p.phraseFile, "--peer", via.address())
}

// chunkFiles returns the paths of the chunks in the space "public" or "private".
func (m *machine) chunkFiles(space string) []string {
	files, err := filepath.Glob(m.home(space, "??", "*"))
	m.stage.check(err)
	return files
}

// serve starts the daemons of machines that are off, and returns when they answer.
func serve(machines ...*machine) {
	for _, m := range machines {
		log := m.openLog()
		m.daemon = m.start(log, log, "serve")
		m.stage.check(log.Close())
	}
	for _, m := range machines {
		m.stage.eventually(m.name+" serves", func() bool {
			if m.daemon.hasEnded() {
				m.stage.t.Fatalf("%s did not start: see %s", m, m.path("log"))
			}
			_, err := api.GetStatus.Call(m.stage.t.Context(), m.socket(), api.None{})
			return err == nil
		})
	}
}

// shutDown stops the daemon in good order.
func (m *machine) shutDown() {
	m.daemon.signal(syscall.SIGTERM)
	if code := m.daemon.wait(); code != exitDone {
		m.stage.t.Fatalf("%s stopped with exit code %d: see %s", m, code, m.path("log"))
	}
	m.daemon = nil
}

// kill ends the daemon, if there is one, as a power cut would.
func (m *machine) kill() {
	if m.isOn() {
		m.daemon.kill()
		m.daemon = nil
	}
}
