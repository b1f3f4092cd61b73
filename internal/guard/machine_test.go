//go:build guard

package guard

import (
	"fmt"
	"testing"

	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// A machine has a version of kith installed.
type machine struct {
	*processes.Machine
	installed *version
}

// newMachine makes a home that is not set up yet. settings are more lines for its config.toml.
func newMachine(t *testing.T, v *version, name string, settings ...string) *machine {
	const evenOffers = `public = "1 GB"` // Whatever the size of the disk.
	m := &machine{Machine: processes.New(t, "", name, append([]string{evenOffers}, settings...)...)}
	m.install(v)
	return m
}

// install chooses the version that runs the next command. A running daemon stays as it is.
func (m *machine) install(v *version) {
	program, err := v.program()
	must.Pass(m.T, err)
	m.Program = program
	m.installed = v
}

// writeSettings replaces config.toml. The device always stays on loopback.
func (m *machine) writeSettings(lines ...string) {
	rig.WriteSettings(m.T, m.Home, append([]string{rig.Loopback}, lines...)...)
}

func (m *machine) String() string { return fmt.Sprintf("%s (%s)", m.Name, m.installed.name) }

// ask runs a command that must succeed, with --json.
func ask[Result any](m *machine, args ...string) Result {
	m.T.Helper()
	return processes.Ask[Result](m, 0, args...)
}
