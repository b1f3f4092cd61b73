//go:build netns

package network

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// A machine is a kith home on a box. The methods that set it up return it, so that they can be chained.
type machine struct {
	*processes.Machine
	box
	name, home, ip string
}

func (s *segment) machine(name string) *machine {
	m := newMachine(newBox(s.t), name)
	m.ip = s.plug(m.box)
	return m
}

// newMachine leaves listen at its default, which reaches no further than the box.
func newMachine(b box, name string) *machine {
	m := processes.New(b.t, self, name)
	rig.WriteSettings(b.t, m.Home, fmt.Sprintf("name = %q", name), `low_priority = false`, `election_interval = "never"`)
	m.Starter = b.startAsKith
	return &machine{Machine: m, box: b, name: name, home: m.Home}
}

type outcome struct {
	stdout, stderr string
	code           int
}

// try runs a command, whatever comes of it and however long it takes.
func (m *machine) try(args ...string) outcome {
	p := m.Start(args...)
	<-p.Ended()
	return outcome{p.Stdout(), p.Stderr(), p.Wait()}
}

func result[Result any](m *machine, args ...string) Result {
	m.t.Helper()
	return processes.Ask[Result](m, 0, args...)
}

func (m *machine) init(flags ...string) *machine {
	m.t.Helper()
	m.Init(flags...)
	return m
}

func (m *machine) join(invitation string, flags ...string) *machine {
	m.t.Helper()
	m.Join(invitation, flags...)
	return m
}

func (m *machine) recover(owner *machine, flags ...string) *machine {
	m.t.Helper()
	m.Recover(owner.Phrase, flags...)
	return m
}

func (m *machine) serve() *machine {
	m.t.Helper()
	await := m.launch()
	await()
	return m
}

// launch starts the daemon, and does not wait for it.
func (m *machine) launch() (await func()) { return m.StartDaemon("--log-level", "debug") }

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
	rig.Eventually(m.t, m.name+" sees the others", func() bool { return m.sees(others...) })
}

// restores fails unless the latest snapshot restores to a copy of source.
func (m *machine) restores(source string, flags ...string) {
	m.t.Helper()
	m.WantRestores("latest", source, flags...)
}

// wantCopy compares a restored folder with its source, and then frees its space.
func wantCopy(t testing.TB, source, target string) {
	t.Helper()
	rig.WantSameTree(t, source, filepath.Join(target, filepath.Base(source)))
	must.Do(os.RemoveAll(target))
}

// randomFiles makes a folder of files that do not compress, 200 to a subfolder.
func randomFiles(t testing.TB, count, size int) string {
	root, data := filepath.Join(t.TempDir(), "photos"), make([]byte, size)
	random := rand.NewChaCha8(sha256.Sum256([]byte(root)))
	for i := range count {
		must.Get(random.Read(data))
		rig.Write(t, filepath.Join(root, fmt.Sprint(i/200), fmt.Sprint(i)), data)
	}
	return root
}

// copies counts the files of each chunk in the machines' public spaces, and of all together.
func copies(machines ...*machine) (counts map[string]int, total int) {
	counts = processes.Copies(machines...)
	for _, n := range counts {
		total += n
	}
	return counts, total
}
