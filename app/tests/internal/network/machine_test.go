//go:build netns

package network

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"kith/app/api"
	"kith/internal/must"
)

// A machine is a kith home on a box.
type machine struct {
	box
	name, home, ip string
	phrase         string
	daemon         *exec.Cmd
}

func (s *segment) machine(name string) *machine {
	m := newMachine(newBox(s.t), name)
	m.ip = s.plug(m.box)
	return m
}

func newMachine(b box, name string) *machine {
	m := &machine{box: b, name: name, home: filepath.Join(b.t.TempDir(), name)}
	must.Do(os.Mkdir(m.home, 0o700))
	must.Do(os.WriteFile(filepath.Join(m.home, "config.toml"), fmt.Appendf(nil, "name = %q\nlow_priority = false\nelection_interval = \"never\"\n", name), 0o600))
	b.t.Cleanup(func() {
		if m.kill(); b.t.Failed() {
			log, _ := os.ReadFile(m.home + ".log")
			b.t.Logf("the end of %s's log:\n%s", name, log[max(0, len(log)-1000):])
		}
	})
	return m
}

type outcome struct {
	stdout, stderr string
	code           int
}

// try runs a command, whatever comes of it.
func (m *machine) try(args ...string) outcome {
	var stdout, stderr bytes.Buffer
	cmd := m.as("kith", append([]string{"--home", m.home}, args...)...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	_ = cmd.Run()
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// kith runs a command that must succeed.
func (m *machine) kith(args ...string) string {
	m.t.Helper()
	o := m.try(args...)
	if o.code != 0 {
		m.t.Fatalf("%s: kith %.200q exited with %d:\n%s%s", m.name, args, o.code, o.stdout, o.stderr)
	}
	return o.stdout
}

func result[T any](m *machine, args ...string) (v T) {
	m.t.Helper()
	must.Do(json.Unmarshal([]byte(m.kith(append(args, "--json")...)), &v))
	return v
}

func (m *machine) init(flags ...string) *machine {
	m.t.Helper()
	m.phrase = result[api.SetupResult](m, append([]string{"init"}, flags...)...).Phrase
	return m
}

func (m *machine) invite() string {
	m.t.Helper()
	return result[api.InviteResult](m, "invite", "--uses", "1000").Invite
}

func (m *machine) join(invitation string, flags ...string) *machine {
	m.t.Helper()
	m.phrase = result[api.SetupResult](m, append([]string{"join", invitation}, flags...)...).Phrase
	return m
}

func (m *machine) recover(owner *machine, flags ...string) *machine {
	m.t.Helper()
	file := filepath.Join(m.t.TempDir(), "phrase")
	must.Do(os.WriteFile(file, []byte(owner.phrase), 0o600))
	m.kith(append([]string{"recover", "--phrase-file", file, "--public", "0"}, flags...)...)
	return m
}

// launch starts the daemon, and serve also waits for it.
func (m *machine) launch() {
	log := must.Get(os.Create(m.home + ".log"))
	defer log.Close()
	m.daemon = m.as("kith", "--home", m.home, "serve", "--log-level", "debug")
	m.daemon.Stderr = log
	must.Do(m.daemon.Start())
}

func (m *machine) serve() *machine {
	m.t.Helper()
	m.launch()
	eventually(m.t, m.name+" serves", func() bool {
		_, err := os.Stat(filepath.Join(m.home, "run", "api.sock"))
		return err == nil && bytes.Contains(must.Get(os.ReadFile(m.home+".log")), []byte("msg=serving"))
	})
	return m
}

func (m *machine) stop() { m.end(syscall.SIGTERM) }
func (m *machine) kill() { m.end(syscall.SIGKILL) }

func (m *machine) end(signal syscall.Signal) {
	if m.daemon != nil {
		_ = m.daemon.Process.Signal(signal)
		_ = m.daemon.Wait()
		m.daemon = nil
	}
}

func (m *machine) doctor() api.Diagnosis {
	m.t.Helper()
	return result[api.Diagnosis](m, "doctor")
}

func (m *machine) contact(other *machine) api.Contact {
	m.t.Helper()
	contacts := m.doctor().Members
	if i := slices.IndexFunc(contacts, func(c api.Contact) bool { return string(c.Name) == other.name }); i >= 0 {
		return contacts[i]
	}
	return api.Contact{}
}

// sees reports whether the daemon is connected to all the others. Unlike doctor, it dials nobody.
func (m *machine) sees(others ...*machine) bool {
	m.t.Helper()
	members := result[[]api.Member](m, "member", "list")
	return !slices.ContainsFunc(others, func(other *machine) bool {
		return !slices.ContainsFunc(members, func(member api.Member) bool { return string(member.Name) == other.name && member.Online })
	})
}

func (m *machine) await(others ...*machine) {
	m.t.Helper()
	eventually(m.t, m.name+" sees the others", func() bool { return m.sees(others...) })
}

// restores fails unless the latest snapshot restores to a copy of source.
func (m *machine) restores(source string, flags ...string) {
	m.t.Helper()
	target := m.t.TempDir()
	m.kith(append([]string{"restore", "latest", "--target", target}, flags...)...)
	wantCopy(m.t, source, target)
}

func wantCopy(t testing.TB, source, target string) {
	t.Helper()
	if want, got := hashes(source), hashes(filepath.Join(target, filepath.Base(source))); len(want) == 0 || !maps.Equal(want, got) {
		t.Fatalf("the %d restored files differ from the %d that were backed up", len(got), len(want))
	}
	must.Do(os.RemoveAll(target))
}

func hashes(dir string) map[string][32]byte {
	sums := map[string][32]byte{}
	must.Do(fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			sums[path] = sha256.Sum256(must.Get(os.ReadFile(filepath.Join(dir, path))))
		}
		return err
	}))

	return sums
}

// randomFiles makes a folder of files that do not compress, 200 to a subfolder.
func randomFiles(t testing.TB, count, size int) string {
	root, data := filepath.Join(t.TempDir(), "photos"), make([]byte, size)
	random := rand.NewChaCha8(sha256.Sum256([]byte(root)))
	for i := range count {
		dir := filepath.Join(root, fmt.Sprint(i/200))
		must.Get(random.Read(data))
		must.Do(os.MkdirAll(dir, 0o700))
		must.Do(os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), data, 0o600))
	}
	return root
}

// copies counts the files of each chunk in the machines' public spaces.
func copies(machines ...*machine) (counts map[string]int, total int) {
	counts = map[string]int{}
	for _, m := range machines {
		for _, path := range must.Get(filepath.Glob(filepath.Join(m.home, "public", "??", "*"))) {
			if name := filepath.Base(path); len(name) == 64 {
				counts[name]++
				total++
			}
		}
	}
	return counts, total
}
