package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"kith/app/api"
	"kith/internal/must"
)

// TestMain puts this very program on the PATH as kith, so every command in these
// tests is a process of its own.
func TestMain(m *testing.M) {
	// The tests mostly wait for their daemons, so more of them fit than there are cores.
	_ = flag.Set("test.parallel", "6")
	testscript.Main(m, map[string]func(){"kith": main})
}

// patience is how long a condition may take on a loaded machine.
const patience = 3 * time.Minute

// healing makes hosts check every second, and give up on a fellow after two.
var healing = []string{`check_interval = "1s"`, `away_grace = "2s"`}

// A machine is a home, and perhaps its daemon.
type machine struct {
	t          testing.TB
	name, home string
	phrase     string
	daemon     *process
}

func newMachine(t testing.TB, name string, settings ...string) *machine {
	m := &machine{t: t, name: name, home: filepath.Join(t.TempDir(), name)}
	lines := append([]string{`listen = ["/ip4/127.0.0.1/tcp/0"]`, fmt.Sprintf("name = %q", name),
		`min_free = "10 MB"`, `low_priority = false`, `wait_on_battery = false`}, settings...)
	write(t, filepath.Join(m.home, "config.toml"), []byte(strings.Join(lines, "\n")))
	return m
}

// A process is a kith command that has been started.
type process struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
	ended          chan struct{}
}

func (m *machine) start(args ...string) *process {
	m.t.Helper()
	return m.launch(m.prepare(args...))
}

func (m *machine) prepare(args ...string) *process {
	p := &process{Cmd: exec.Command("kith", append([]string{"--home", m.home}, args...)...), ended: make(chan struct{})}
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	return p
}

func (m *machine) launch(p *process) *process {
	m.t.Helper()
	must.Pass(m.t, p.Start())
	go func() {
		_ = p.Wait() // The exit code is in ProcessState.
		close(p.ended)
	}()
	m.t.Cleanup(func() {
		if p.kill(); m.t.Failed() && p.Args[3] == "serve" {
			m.t.Logf("log of %s:\n%s", m.name, &p.stderr)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.Process.Kill() // It may have ended.
	<-p.ended
}

// expect waits for the process, which must exit with the given code.
func (p *process) expect(t testing.TB, code int) *process {
	t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		_ = p.Process.Signal(syscall.SIGQUIT) // It prints where it is stuck.
		<-p.ended
	}
	if got := p.ProcessState.ExitCode(); got != code {
		t.Fatalf("%v: exit code %d, want %d\n%s%s", p.Args[3:], got, code, &p.stdout, &p.stderr)
	}
	return p
}

func (m *machine) run(args ...string) string {
	m.t.Helper()
	return m.start(args...).expect(m.t, 0).stdout.String()
}

// fails runs a command that must exit with a code, and say something on standard error.
func (m *machine) fails(code int, says string, args ...string) {
	m.t.Helper()
	if p := m.start(args...).expect(m.t, code); !strings.Contains(p.stderr.String(), says) {
		m.t.Fatalf("%v: want %q in:\n%s", args, says, &p.stderr)
	}
}

func resultOf[T any](t testing.TB, p *process, code int) (result T) {
	t.Helper()
	if err := json.Unmarshal(p.expect(t, code).stdout.Bytes(), &result); err != nil {
		t.Fatalf("%v: %v in:\n%s", p.Args, err, &p.stdout)
	}
	return result
}

// ask runs a command with --json.
func ask[T any](m *machine, code int, args ...string) T {
	m.t.Helper()
	return resultOf[T](m.t, m.start(append(args, "--json")...), code)
}

func (m *machine) status() api.Status {
	m.t.Helper()
	return ask[api.Status](m, 0, "status")
}

func (m *machine) backup(args ...string) api.BackupResult {
	m.t.Helper()
	return ask[api.BackupResult](m, 0, append([]string{"backup"}, args...)...)
}

// serve starts daemons, and returns when they answer.
func serve(machines ...*machine) {
	for _, m := range machines {
		_ = os.Remove(m.socket()) // One that was killed leaves it behind.
		m.daemon = m.start("serve")
	}
	for _, m := range machines {
		eventually(m.t, m.name+" serves", func() bool {
			if hasEnded(m.daemon) {
				m.t.Fatalf("%s stopped", m.name)
			}
			_, err := os.Lstat(m.socket())
			return err == nil
		})
	}
}

func (m *machine) socket() string { return filepath.Join(m.home, "run", "api.sock") }

func stop(machines ...*machine) {
	for _, m := range machines {
		must.Pass(m.t, m.daemon.Process.Signal(syscall.SIGTERM))
	}
	for _, m := range machines {
		m.daemon.expect(m.t, 0)
		m.daemon = nil
	}
}

func destroy(machines ...*machine) {
	for _, m := range machines {
		if m.daemon != nil {
			m.daemon.kill()
		}
		must.Pass(m.t, os.RemoveAll(m.home))
	}
}

// A swarm is some hosts, of which the first founded it.
type swarm struct {
	t          testing.TB
	hosts      []*machine
	invitation string
	settings   []string
}

func newSwarm(t *testing.T, hosts, copies int, settings ...string) *swarm {
	t.Parallel()
	return startSwarm(t, hosts, copies, settings...)
}

func startSwarm(t testing.TB, hosts, copies int, settings ...string) *swarm {
	founder := newMachine(t, "host-1", settings...)
	founder.phrase = ask[api.SetupResult](founder, 0, "init", "--copies", fmt.Sprint(copies)).Phrase
	serve(founder)
	s := &swarm{t, []*machine{founder}, ask[api.InviteResult](founder, 0, "invite", "--uses", "100").Invite, settings}
	for range hosts - 1 {
		s.addHost()
	}
	return s
}

func (s *swarm) join(name string, args ...string) *machine {
	s.t.Helper()
	m := newMachine(s.t, name, s.settings...)
	m.phrase = ask[api.SetupResult](m, 0, append([]string{"join", s.invitation}, args...)...).Phrase
	return m
}

func (s *swarm) addHost(args ...string) *machine {
	s.t.Helper()
	m := s.join(fmt.Sprint("host-", len(s.hosts)+1), args...)
	serve(m)
	s.hosts = append(s.hosts, m)
	return m
}

// addOwner adds a member that hosts nothing and runs no daemon.
func (s *swarm) addOwner(name string, args ...string) *machine {
	s.t.Helper()
	return s.join(name, append(args, "--public", "0")...)
}

// recovered makes a new device of a machine's owner, by way of one member.
func (s *swarm) recovered(of, via *machine) *machine {
	s.t.Helper()
	m := newMachine(s.t, "new-"+of.name, s.settings...)
	m.phrase = of.phrase
	m.run("recover", "--phrase-file", m.phraseFile(), "--peer", via.status().Addresses[0], "--public", "0")
	return m
}

func (m *machine) phraseFile() string {
	path := filepath.Join(m.t.TempDir(), "phrase.txt")
	write(m.t, path, []byte(m.phrase))
	return path
}

// chunks returns the size of each chunk file in a space, by path within it.
func (m *machine) chunks(space string) map[string]int64 {
	dir := os.DirFS(filepath.Join(m.home, space))
	names, err := fs.Glob(dir, "??/*")
	must.Pass(m.t, err)
	sizes := map[string]int64{}
	for _, name := range names {
		if info, err := fs.Stat(dir, name); err == nil { // It may just have been deleted.
			sizes[name] = info.Size()
		}
	}
	return sizes
}

func total(sizes map[string]int64) (bytes int64) {
	for _, size := range sizes {
		bytes += size
	}
	return bytes
}

// copiesOn counts the copies of each chunk on the hosts' disks.
func copiesOn(hosts ...*machine) map[string]int {
	copies := map[string]int{}
	for _, host := range hosts {
		for name := range host.chunks("public") {
			copies[name]++
		}
	}
	return copies
}

// allHave reports whether the hosts hold the given number of chunks, each k times.
func allHave(k, chunks int, hosts ...*machine) bool {
	copies := copiesOn(hosts...)
	return len(copies) == chunks && !slices.ContainsFunc(slices.Collect(maps.Values(copies)), func(n int) bool { return n != k })
}

func wantCopies(t testing.TB, k int, hosts ...*machine) {
	t.Helper()
	if copies := copiesOn(hosts...); len(copies) == 0 || !allHave(k, len(copies), hosts...) {
		t.Fatalf("want %d copies of each chunk, got %v", k, slices.Sorted(maps.Values(copies)))
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(min(5*time.Millisecond+time.Since(start)/10, 250*time.Millisecond)) {
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func write(t testing.TB, path string, content []byte) {
	t.Helper()
	must.Pass(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, content, 0o600)))
}

func noise(seed byte, size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(content)
	return content
}

const (
	secretName    = "diary-of-a-tuesday.txt"
	secretContent = "nobody else is meant to read this sentence"
)

// makeFiles makes a folder called photos, with files that are each one chunk and a few small ones.
func makeFiles(t testing.TB, seed byte, files, size int) string {
	dir := filepath.Join(t.TempDir(), "photos")
	content := noise(seed, files*size)
	for i := range files {
		write(t, filepath.Join(dir, fmt.Sprintf("%02d/%03d.raw", i%3, i)), content[i*size:][:size])
	}
	// Noise on both sides keeps the sentence from being hidden by compression alone.
	write(t, filepath.Join(dir, secretName), slices.Concat(noise(seed+1, 9000), []byte(secretContent), noise(seed+2, 9000)))
	must.Pass(t, os.Symlink(secretName, filepath.Join(dir, "link")))
	return dir
}

// describeTree returns the mode, time and content of everything in a folder.
func describeTree(t testing.TB, dir string) map[string]string {
	tree := map[string]string{}
	must.Pass(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		content, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			data, err := os.ReadFile(path)
			must.Pass(t, err)
			content = string(data)
		}
		tree[strings.TrimPrefix(path, dir)] = fmt.Sprint(info.Mode(), info.ModTime().UnixNano(), content)
		return nil
	}))

	return tree
}

func wantSameTree(t testing.TB, source, restored string) {
	t.Helper()
	if want, got := describeTree(t, source), describeTree(t, restored); !maps.Equal(want, got) {
		t.Fatalf("%s came back different: %d entries of %d", source, len(got), len(want))
	}
}

// wantRestores restores a snapshot, and compares it with its source.
func (m *machine) wantRestores(snapshot, source string) {
	m.t.Helper()
	target := m.t.TempDir()
	m.run("restore", snapshot, "--target", target)
	wantSameTree(m.t, source, filepath.Join(target, filepath.Base(source)))
}
