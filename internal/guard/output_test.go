//go:build guard

package guard

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestOutput runs the same commands with each version. Each must keep its exit code, and
// the keys and types of its --json output. Some of that output is not a type of app/api.
func TestOutput(t *testing.T) { wantFactsKept(t, outputOf) }

func outputOf(t *testing.T, v *version) facts {
	s := &script{t: t, version: v, shapes: facts{}, photos: makeFiles(t, "photos")}
	s.beforeSetUp()
	s.setUp()
	s.backUpAndBrowse()
	s.lookAfterBackups()
	s.manageSwarm()
	return s.shapes
}

// A script is one run through the commands, with one version.
type script struct {
	t       *testing.T
	version *version
	shapes  facts

	photos      string
	nas, laptop *machine
	snapshots   []string
}

// incidental matches the parts of an output that come and go with the wording or the timing.
// TestJSONFields still covers their names and types.
var incidental = regexp.MustCompile(`\.(advice|round_trip_ms)$|\.(advice|warnings|observed)\[\]$`)

// enumerated matches the keys whose values a script would branch on.
var enumerated = regexp.MustCompile(`\.(error\.code|verdict)$`)

// record runs a command that must exit with the given code, and notes the shape of its output under a title.
func (s *script) record(title string, m *machine, code int, args ...string) *processes.Process {
	s.t.Helper()
	p := m.Start(append(args, "--json")...).Expect(s.t, code)
	walkJSON(title+": ", processes.ResultOf[any](s.t, p), func(path string, value any) {
		if incidental.MatchString(path) {
			return
		}
		s.shapes[path] = present
		if value != nil { // What was null may get a value.
			s.shapes[path+" as "+kindOf(value)] = present
		}
		if text, isText := value.(string); isText && enumerated.MatchString(path) {
			s.shapes[path] = text
		}
	})
	return p
}

// succeed records a command that must succeed, with its own words as the title.
func (s *script) succeed(m *machine, command string, args ...string) *processes.Process {
	s.t.Helper()
	return s.record(command, m, 0, append(strings.Fields(command), args...)...)
}

func (s *script) beforeSetUp() {
	m := newMachine(s.t, s.version, "unused")
	s.succeed(m, "version")
	s.succeed(m, "simulate --peers 20 --runs 2")
	s.succeed(m, "demo", s.photos)
	s.record("an unknown command", m, 2, "no-such-command")
	s.record("an unknown flag", m, 2, "status", "--no-such-flag")
	s.record("snapshots before init", m, 1, "snapshots")

	// The only systemctl that kith finds is one that does nothing, so the real one is never asked.
	programs := s.t.TempDir()
	doNothing, err := exec.LookPath("true")
	must.Pass(s.t, err)
	must.Pass(s.t, os.Symlink(doNothing, filepath.Join(programs, "systemctl")))
	m.Starter = func(cmd *exec.Cmd) error {
		cmd.Env = append(cmd.Environ(), "PATH="+programs)
		return cmd.Start()
	}
	s.succeed(m, "service status")
}

func (s *script) setUp() {
	s.nas = newMachine(s.t, s.version, "nas")
	s.nas.Phrase = processes.ResultOf[api.SetupResult](s.t, s.succeed(s.nas, "init --copies 1")).Phrase
	processes.Serve(s.nas)
	invitation := processes.ResultOf[api.InviteResult](s.t, s.succeed(s.nas, "invite")).Invite
	s.laptop = newMachine(s.t, s.version, "laptop")
	s.laptop.Phrase = processes.ResultOf[api.SetupResult](s.t, s.succeed(s.laptop, "join --public 0", invitation)).Phrase

	m := s.laptop
	s.succeed(m, "phrase")
	s.succeed(m, "phrase --confirm --phrase-file", m.PhraseFile())
	s.succeed(m, "config get")
	s.succeed(m, "config get private")
	s.succeed(m, "config set private 5GB")
	s.record("a wrong setting", m, 2, "config", "set", "private", "plenty")
	s.record("status before a backup", m, 0, "status")
}

func (s *script) backUpAndBrowse() {
	m := s.laptop
	s.succeed(m, "folder add --exclude *.tmp --keep-last 5", s.photos)
	s.succeed(m, "backup --dry-run")
	first := processes.ResultOf[api.BackupResult](s.t, s.succeed(m, "backup")).Snapshot
	rig.Write(s.t, filepath.Join(s.photos, "notes.txt"), []byte("changed"))
	second := processes.ResultOf[api.BackupResult](s.t, s.record("backup of a path", m, 0, "backup", s.photos)).Snapshot
	s.snapshots = []string{first, second}

	s.succeed(m, "status")
	s.succeed(m, "folder list")
	s.succeed(m, "snapshots")
	s.succeed(m, "ls latest")
	s.succeed(m, "find notes")
	s.succeed(m, "history photos/notes.txt")
	s.succeed(m, "diff", first, second)
	s.record("dump", m, 2, "dump", "latest")
	s.record("an unknown snapshot", m, 1, "ls", "ffffffffffff")

	target := s.t.TempDir()
	s.succeed(m, "restore latest --dry-run --target", target)
	s.succeed(m, "restore latest --target", target)
	s.record("restore over a file that differs", m, 3, "restore", first, "--target", target)
}

func (s *script) lookAfterBackups() {
	m := s.laptop
	s.succeed(m, "check --read-data")
	s.succeed(m, "repair")
	s.succeed(m, "forget --keep-last 1 --dry-run")
	s.succeed(m, "forget", s.snapshots[0])
	s.succeed(m, "snapshots --forgotten")
	s.succeed(m, "undelete")
	s.succeed(m, "pause --for 1h")
	s.succeed(m, "resume")
	s.succeed(m, "activity")
	s.succeed(m, "folder remove", s.photos)
}

func (s *script) manageSwarm() {
	s.succeed(s.laptop, "doctor")
	s.succeed(s.laptop, "member list")
	s.succeed(s.nas, "elect")

	spare := newMachine(s.t, s.version, "spare")
	address := s.nas.Status().Addresses[0]
	s.succeed(spare, "recover --public 0 --phrase-file", s.laptop.PhraseFile(), "--peer", address)

	s.succeed(s.addGuest("visitor"), "leave")
	s.addGuest("guest")
	s.succeed(s.nas, "member remove guest")
	s.succeed(s.nas, "member restore guest")
	s.succeed(s.nas, "member promote guest")

	processes.Stop(s.nas)
	s.record("backup with no host on", s.laptop, 4, "backup", makeFiles(s.t, "drafts"))
}

// addGuest adds a member that hosts nothing and has no backups.
func (s *script) addGuest(name string) *machine {
	m := newMachine(s.t, s.version, name)
	m.Run("join", "--public", "0", ask[api.InviteResult](s.nas, "invite").Invite)
	return m
}
