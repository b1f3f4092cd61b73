//go:build guard

package guard

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"kith/app/api"
)

// A machine is a home, the version of kith that is installed there, and perhaps its daemon.
type machine struct {
	t          *testing.T
	name, home string
	// installed runs the next command. Changing it leaves a running daemon as it is.
	installed *version
	// environment has variables for its commands, over those of the test.
	environment []string
	phrase      string
	daemon      *process
}

// newMachine makes a home that is not set up yet. settings are more lines for its config.toml.
func newMachine(t *testing.T, installed *version, name string, settings ...string) *machine {
	m := &machine{t: t, name: name, home: filepath.Join(t.TempDir(), name), installed: installed}
	usual := []string{
		fmt.Sprintf("name = %q", name),
		`public = "1 GB"`, // Offers are equal, whatever the size of the disk.
		`min_free = "10 MB"`,
		`low_priority = false`,
		`wait_on_battery = false`,
	}
	m.writeSettings(append(usual, settings...)...)
	return m
}

// writeSettings replaces config.toml. The device always stays on loopback.
func (m *machine) writeSettings(lines ...string) {
	text := "listen = [\"/ip4/127.0.0.1/tcp/0\"]\n" + strings.Join(lines, "\n")
	write(m.t, filepath.Join(m.home, "config.toml"), []byte(text))
}

func (m *machine) String() string { return fmt.Sprintf("%s (%s)", m.name, m.installed.name) }

func (m *machine) start(args ...string) *process {
	m.t.Helper()
	program, err := m.installed.program()
	check(m.t, err)
	cmd := exec.Command(program, append([]string{"--home", m.home}, args...)...)
	cmd.Env = append(os.Environ(), m.environment...)
	return startProcess(m.t, fmt.Sprintf("%s: kith %s", m, strings.Join(args, " ")), cmd)
}

// run runs a command that must succeed, and returns its standard output.
func (m *machine) run(args ...string) string {
	m.t.Helper()
	return m.start(args...).expect(0).stdout()
}

// ask runs a command that must succeed, with --json.
func ask[Result any](m *machine, args ...string) Result {
	m.t.Helper()
	return resultOf[Result](m.start(append(args, "--json")...).expect(0))
}

func resultOf[Result any](p *process) Result {
	p.t.Helper()
	var result Result
	if err := json.Unmarshal([]byte(p.stdout()), &result); err != nil {
		p.t.Fatalf("%s: %v in:\n%s", p.title, err, p.stdout())
	}
	return result
}

func (m *machine) status() api.Status {
	m.t.Helper()
	return ask[api.Status](m, "status")
}

func (m *machine) backup(paths ...string) api.BackupResult {
	m.t.Helper()
	return ask[api.BackupResult](m, append([]string{"backup"}, paths...)...)
}

func (m *machine) phraseFile() string {
	path := filepath.Join(m.t.TempDir(), "phrase.txt")
	write(m.t, path, []byte(m.phrase))
	return path
}

func (m *machine) socket() string { return filepath.Join(m.home, "run", "api.sock") }

// serve starts daemons, and returns when they answer.
func serve(machines ...*machine) {
	for _, m := range machines {
		daemon := m.start("serve")
		m.daemon = daemon
		m.t.Cleanup(func() {
			if m.t.Failed() {
				m.t.Logf("log of %s\n%s", daemon.title, daemon.stderr())
			}
		})
	}
	for _, m := range machines {
		eventually(m.t, m.String()+" serves", func() bool {
			if m.daemon.hasEnded() {
				m.t.Fatalf("%s stopped", m)
			}
			_, err := os.Lstat(m.socket())
			return err == nil
		})
	}
}

// stop ends daemons in good order.
func stop(machines ...*machine) {
	for _, m := range machines {
		check(m.t, m.daemon.cmd.Process.Signal(syscall.SIGTERM))
	}
	for _, m := range machines {
		m.daemon.expect(0)
		m.daemon = nil
	}
}

// destroy kills machines, and deletes their homes.
func destroy(machines ...*machine) {
	for _, m := range machines {
		if m.daemon != nil {
			m.daemon.kill()
		}
		check(m.t, os.RemoveAll(m.home))
	}
}
