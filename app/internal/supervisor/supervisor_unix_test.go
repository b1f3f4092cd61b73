//go:build !windows

package supervisor

import (
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/app/internal/home"
)

// awkward has all that a unit or a property list might take for something other than text.
const awkward = "/srv/my 100%h $HOME ${USER} \"a\" 'b' \\n ; <&> --> é\nExecStartPre=/bin/false\t\\"

// fakes stand in for systemctl, loginctl and launchctl. They log their calls, and keep their state in files.
const fakes = `#!/bin/sh
echo "${0##*/} $*" >>"$FAKE/calls"
[ "$1" = --user ] && shift
if [ -e "$FAKE/fail-$1" ]; then echo "It cannot be done." >&2; exit 1; fi
case $1 in
restart | bootstrap) echo on >"$FAKE/state" ;;
disable | bootout) : >"$FAKE/state" ;;
show) if [ -s "$FAKE/state" ]; then echo ActiveState=active; else echo ActiveState=failed; fi ;;
print) [ -s "$FAKE/state" ] && echo "	state = running" ;;
show-user) if [ -e "$FAKE/linger" ]; then echo Linger=yes; else echo Linger=no; fi ;;
esac
`

// A machine is a folder that is all of $PATH.
type machine struct {
	*testing.T
	dir string
}

func newMachine(t *testing.T) machine {
	m := machine{t, t.TempDir()}
	for _, name := range []string{"systemctl", "loginctl", "launchctl"} {
		m.write(name, fakes)
	}
	t.Setenv("PATH", m.dir)
	t.Setenv("FAKE", m.dir)
	return m
}

func (m machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m machine) write(name, text string) {
	m.Helper()
	if err := os.WriteFile(m.path(name), []byte(text), 0o700); err != nil {
		m.Fatal(err)
	}
}

func (m machine) read(name string) string {
	text, _ := os.ReadFile(m.path(name))
	return string(text)
}

// changes returns the calls since the last look, without those that only ask.
func (m machine) changes() []string {
	calls := strings.Split(m.read("calls"), "\n")
	m.write("calls", "")
	return slices.DeleteFunc(calls, func(call string) bool {
		return call == "" || strings.Contains(call, " show") || strings.Contains(call, " print ")
	})
}

func (m machine) install(s Supervisor, dir home.Dir) Status {
	m.Helper()
	status, err := s.Install(m.Context(), dir)
	if err != nil {
		m.Fatal(err)
	}
	return status
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

func TestInstallAndUninstall(t *testing.T) {
	m := newMachine(t)
	file := m.path("new/definition")
	for name, c := range map[string]struct {
		manager            manager
		install, uninstall []string
	}{
		"a user's systemd": {systemd{file: file, user: "1000"},
			[]string{"systemctl --user daemon-reload", "systemctl --user enable kith.service", "systemctl --user restart kith.service"},
			[]string{"systemctl --user disable --now kith.service", "systemctl --user daemon-reload"}},
		"root's systemd": {systemd{file: file},
			[]string{"systemctl daemon-reload", "systemctl enable kith.service", "systemctl restart kith.service"},
			[]string{"systemctl disable --now kith.service", "systemctl daemon-reload"}},
		"launchd": {launchd{domain: "gui/501", file: file, log: m.path("Logs/kith.log")},
			[]string{"launchctl enable gui/501/kith", "launchctl bootstrap gui/501 " + file, "launchctl kickstart gui/501/kith"},
			[]string{"launchctl bootout gui/501/kith"}},
	} {
		t.Run(name, func(t *testing.T) {
			m, s := machine{t, m.dir}, Supervisor{c.manager}
			if got := m.install(s, awkward); !got.Installed || !got.Running || got.Home != awkward || got.File != api.Text(file) {
				t.Errorf("installed: %+v", got)
			}
			if got := m.changes(); !slices.Equal(got, c.install) {
				t.Errorf("install ran %q", got)
			}
			_, err := s.Install(t.Context(), "/another")
			wantError(t, err, "another home", "kith service uninstall")
			if got := m.changes(); len(got) > 0 {
				t.Errorf("a refused install ran %q", got)
			}

			m.write("state", "")
			if got, err := s.Status(t.Context()); err != nil || !got.Installed || got.Running {
				t.Errorf("after a crash: %+v, %v", got, err)
			}
			if got := m.install(s, awkward); !got.Running {
				t.Errorf("installed again: %+v", got)
			}
			m.changes()

			for _, want := range []bool{true, false} {
				if removed, after, err := s.Uninstall(t.Context()); err != nil || removed != want || after.Installed {
					t.Errorf("uninstall: removed %t, want %t; %+v, %v", removed, want, after, err)
				}
			}
			if got := m.changes(); !slices.Equal(got, c.uninstall) {
				t.Errorf("uninstall ran %q", got)
			}
		})
	}
}

func TestAdvisesLingeringUntilItIsOn(t *testing.T) {
	m := newMachine(t)
	s := Supervisor{systemd{file: m.path(unitName), user: "1000"}}
	if got := m.install(s, "/home").Advice; !strings.Contains(got, "loginctl enable-linger") {
		t.Errorf("advice %q", got)
	}
	m.write("linger", "")
	if got := m.install(s, "/home").Advice; got != "" {
		t.Errorf("advice %q", got)
	}
}

func TestLeavesAnotherAuthorsUnitAlone(t *testing.T) {
	m := newMachine(t)
	m.write(unitName, "[Service]\n")
	s := Supervisor{systemd{file: m.path(unitName)}}
	_, err := s.Install(t.Context(), "/home")
	wantError(t, err, "was not written by")
	_, _, err = s.Uninstall(t.Context())
	wantError(t, err, "was not written by")
	if got, calls := m.read(unitName), m.changes(); got != "[Service]\n" || len(calls) > 0 {
		t.Errorf("the unit is now %q, after %q", got, calls)
	}
}

func TestSystemdFailures(t *testing.T) {
	m := newMachine(t)
	s := Supervisor{systemd{file: m.path(unitName)}}
	m.write("fail-show", "")
	_, err := s.Install(t.Context(), "/home")
	wantError(t, err, "systemd cannot be reached", "It cannot be done", "cron")
	if got := m.read(unitName); got != "" {
		t.Errorf("wrote %q without systemd", got)
	}

	m = newMachine(t)
	m.write("fail-enable", "")
	_, err = s.Install(t.Context(), "/home")
	wantError(t, err, "`systemctl enable kith.service` failed: It cannot be done", "kith service uninstall")

	_, err = systemd{}.unit(`/opt/"quoted"/kith`, "/home")
	wantError(t, err, "move /opt/")
}

func TestUnitKeepsPathsAsText(t *testing.T) {
	m := machine{t, t.TempDir()}
	m.write("100%h $k ith", "#!/bin/sh\n")
	unit, err := systemd{}.unit(m.path("100%h $k ith"), awkward+"\xff")
	if err != nil {
		t.Fatal(err)
	}
	want := "\nUser=root\nExecStart=\"" + m.dir + `/100%%h $k ith" serve --home ` +
		`"/srv/my 100%%h $$HOME $${USER} \"a\" 'b' \\n ; <&> --> é\x0aExecStartPre=/bin/false\x09\\\xff"` + "\n"
	if !strings.Contains(unit, want) {
		t.Fatalf("got\n%s\nwant it to have%s", unit, want)
	}

	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		t.Skip("systemd-analyze is not here to read the unit")
	}
	if err := writeDefinition(m.path(unitName), unit); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), "systemd-analyze", "verify", m.path(unitName)).CombinedOutput()
	if err != nil || strings.Contains(string(out), unitName) {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
}

func TestPlistKeepsPathsAsText(t *testing.T) {
	text, err := launchd{}.plist("/Applications/a&b/kith", awkward)
	if err != nil {
		t.Fatal(err)
	}
	var plist struct {
		Arguments []string `xml:"dict>array>string"`
	}
	err = xml.Unmarshal([]byte(text), &plist)
	if want := []string{"/Applications/a&b/kith", "serve", "--home", awkward}; err != nil || !slices.Equal(plist.Arguments, want) {
		t.Errorf("read back %q, %v from\n%s", plist.Arguments, err, text)
	}
	for _, dir := range []home.Dir{"/a\x01", "/a\xff"} {
		_, err := launchd{}.plist("/kith", dir)
		wantError(t, err, "rename /a")
	}
}

func TestKnowsProgramsOfGoRun(t *testing.T) {
	for program, want := range map[string]bool{
		"/tmp/go-build123/b001/exe/kith":          true,
		"/home/a/.cache/go-build/1f/1f2e3-d/kith": true,
		"/home/a/go/bin/kith":                     false,
		"/home/a/go-builds/kith":                  false,
	} {
		if got := isGoRun(program); got != want {
			t.Errorf("%s: %t", program, got)
		}
	}
}
