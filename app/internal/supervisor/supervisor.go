// Package supervisor has the system's service manager keep `kith serve` running:
// systemd, launchd, or Windows' service control manager. A user has one such
// service, for one home; on Windows, the machine has one.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"kith/app/api"
	"kith/app/internal/home"
)

// Status is what the service manager knows of the service.
type Status struct {
	// Manager is "systemd", "launchd" or "windows".
	Manager   string `json:"manager"`
	Installed bool   `json:"installed"`
	Running   bool   `json:"running"`
	// Home is the home that it serves.
	Home api.Text `json:"home,omitempty"`
	// File is its unit or property list.
	File api.Text `json:"file,omitempty"`
	// Logs is its log file, or the command that shows its log.
	Logs   api.Text `json:"logs,omitempty"`
	Advice string   `json:"advice,omitempty"`
}

// A manager is one system's way to keep a program running.
type manager interface {
	status(ctx context.Context) (Status, error)
	// install replaces any service that is there, and starts it.
	install(ctx context.Context, program string, dir home.Dir) error
	// uninstall stops the service, and removes it.
	uninstall(ctx context.Context) error
}

// A Supervisor looks after the service.
type Supervisor struct{ manager manager }

// Find returns this user's Supervisor on this system.
func Find() (Supervisor, error) {
	m, err := native()
	return Supervisor{m}, err
}

// Status asks the service manager about the service.
func (s Supervisor) Status(ctx context.Context) (Status, error) {
	return s.manager.status(ctx)
}

// Install has this program serve a home, now and whenever the system starts.
// If it does so already, the service is restarted.
func (s Supervisor) Install(ctx context.Context, dir home.Dir) (Status, error) {
	before, err := s.Status(ctx)
	if err != nil {
		return before, err
	}
	if before.Installed && before.Home != api.Text(dir) { // That home's backups would stop unnoticed.
		return before, fmt.Errorf("the service is installed for another home, %s: run `kith service uninstall` first", string(before.Home))
	}
	program, err := thisProgram()
	if err == nil {
		err = s.manager.install(ctx, program, dir)
	}
	if err != nil {
		return before, err
	}
	return s.Status(ctx)
}

// Uninstall stops the service and removes it, if there is one. It leaves the home alone.
func (s Supervisor) Uninstall(ctx context.Context) (removed bool, after Status, err error) {
	before, err := s.Status(ctx)
	if err != nil || !before.Installed {
		return false, before, err
	}
	if err := s.manager.uninstall(ctx); err != nil {
		return false, before, err
	}
	return true, Status{Manager: before.Manager}, nil
}

// thisProgram prefers the path that the program was started by, since that may be
// a link that outlives an upgrade.
func thisProgram() (string, error) {
	program, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("cannot tell where this program is: %w", err)
	}
	if isGoRun(program) {
		return "", errors.New("this program was built by `go run`, which does not keep it: run `go install ./app/kith`, and then `kith service install`")
	}
	if typed, err := exec.LookPath(os.Args[0]); err == nil {
		if typed, err = filepath.Abs(typed); err == nil && sameFile(typed, program) {
			return typed, nil
		}
	}
	return program, nil
}

// isGoRun knows the two places that `go run` starts a program from:
// go-build123/b001/exe/kith, and go-build/ab/abcd-d/kith in its cache.
func isGoRun(program string) bool {
	dir := filepath.Dir(program)
	return strings.Contains(dir, "go-build") && (filepath.Base(dir) == "exe" || strings.HasSuffix(dir, "-d"))
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
