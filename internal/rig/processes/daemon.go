package processes

import (
	"os"
	"syscall"
	"time"

	"kith/internal/must"
	"kith/internal/rig"
)

// shownOfLog is how many bytes from the end of a daemon's log a failed test shows.
const shownOfLog = 4000

// Socket returns the path of the local API.
func (m *Machine) Socket() string { return m.Path("run", "api.sock") }

// LogFile is beside the home, and has the output of each daemon in turn.
func (m *Machine) LogFile() string { return m.Home + ".log" }

// OpenLog opens LogFile, to add to it.
func (m *Machine) OpenLog() *os.File {
	m.T.Helper()
	log, err := os.OpenFile(m.LogFile(), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	must.Pass(m.T, err)
	return log
}

func (m *Machine) endOfLog() string {
	log := rig.Read(m.LogFile())
	return log[max(0, len(log)-shownOfLog):]
}

// StartDaemon runs kith serve, and returns a function that waits until it answers.
func (m *Machine) StartDaemon(flags ...string) (await func()) {
	m.T.Helper()
	if _, err := os.Stat(m.LogFile()); err != nil { // This is the machine's first daemon.
		m.T.Cleanup(m.showLogOfFailure)
	}
	log := m.OpenLog()
	defer log.Close()
	cmd := m.Command(append([]string{"serve"}, flags...)...)
	cmd.Stdout = log
	cmd.Stderr = log
	stale := m.socketTime() // A process that was killed leaves its socket behind.
	daemon := m.Launch(cmd)
	m.Daemon = daemon
	return func() {
		m.T.Helper()
		rig.Eventually(m.T, m.Name+" serves", func() bool {
			if daemon.HasEnded() {
				m.T.Fatalf("%s did not start:\n%s", m.Name, m.endOfLog())
			}
			made := m.socketTime()
			return !made.IsZero() && !made.Equal(stale)
		})
	}
}

// socketTime returns when the socket was made, or zero if there is none.
func (m *Machine) socketTime() time.Time {
	info, err := os.Lstat(m.Socket())
	if err != nil {
		return time.Time{}
	}
	return info.ModTime()
}

func (m *Machine) showLogOfFailure() {
	if log := m.endOfLog(); m.T.Failed() && log != "" {
		m.T.Logf("the end of %s's log:\n%s", m.Name, log)
	}
}

// Kill ends the daemon, if there is one, as a power cut would.
func (m *Machine) Kill() {
	if m.Daemon != nil {
		m.Daemon.Kill()
		m.Daemon = nil
	}
}

// Serve starts daemons, and returns when they answer.
func Serve[M Holder](machines ...M) {
	var waits []func()
	for _, m := range machines {
		waits = append(waits, m.machine().StartDaemon())
	}
	for _, await := range waits {
		await()
	}
}

// Stop ends daemons in good order.
func Stop[M Holder](machines ...M) {
	for _, m := range machines {
		must.Pass(m.machine().T, m.machine().Daemon.Cmd.Process.Signal(syscall.SIGTERM))
	}
	for _, holder := range machines {
		m := holder.machine()
		if code := m.Daemon.Wait(); code != 0 {
			m.T.Fatalf("%s stopped with exit code %d:\n%s", m.Name, code, rig.Read(m.LogFile()))
		}
		m.Daemon = nil
	}
}

// Destroy kills machines, and deletes their homes.
func Destroy[M Holder](machines ...M) {
	for _, holder := range machines {
		m := holder.machine()
		m.Kill()
		must.Pass(m.T, os.RemoveAll(m.Home))
	}
}
