package device

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/place"
	"kith/app/internal/settings"
	"kith/crypto"
	"kith/internal/must"
	"kith/internal/rig"
)

// A machine is a Device with no service round it, so that nothing on it happens unasked.
// Tests that want the service use kith/internal/rig/devices, which this package cannot import.
type machine struct {
	*Device
	t      *testing.T
	dir    home.Dir
	phrase api.Text
	// hosts says that it is opened as a daemon would open it.
	hosts bool
	user  place.Machine

	mu   sync.Mutex
	told []api.Reason
}

func newMachine(t *testing.T, name string, settings ...string) *machine {
	m := &machine{t: t, dir: home.Dir(t.TempDir()), user: place.Here()}
	m.user.Home = filepath.Join(t.TempDir(), name)
	m.set(append([]string{"name", name, "listen", "/ip4/127.0.0.1/tcp/0", "min_free", "0", "undo_window", "0s"}, settings...)...)
	t.Cleanup(m.off)
	return m
}

func (m *machine) config() *settings.Settings {
	return must.Get(must.Get(settings.Read(m.dir.Path("config.toml"))).Parse())
}

func (m *machine) edit(change func(settings.File) (settings.File, error)) {
	must.Do(must.Get(change(must.Get(settings.Read(m.dir.Path("config.toml"))))).Write())
	if m.Device != nil {
		must.Do(m.Apply(m.config()))
	}
}

// set takes keys and values in turn.
func (m *machine) set(pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		m.edit(func(f settings.File) (settings.File, error) { return f.Set(pair[0], pair[1]) })
	}
}

func (m *machine) addFolder(path string, keepLast int) {
	m.edit(func(f settings.File) (settings.File, error) {
		return f.PutFolder(api.Folder{Path: api.Text(path), Keep: api.Keep{Last: keepLast}})
	})
}

// on opens the device afresh, as each command does. A host also starts to answer.
func (m *machine) on() *machine {
	m.off()
	m.Device = must.Get(Open(Config{Home: m.dir, Settings: m.config(), Journal: must.Get(journal.Open(m.dir.Path("journal.json"))),
		Log: slog.New(slog.DiscardHandler), Serving: m.hosts, Machine: m.user,
		Edit: func(change func(settings.File) (settings.File, error)) error {
			m.edit(change)
			return nil
		}}))

	if m.hosts {
		must.Do(m.Node.StartHosting())
		must.Do(m.Membership.Announce(m.t.Context()))
	}
	return m
}

func (m *machine) off() {
	if m.Device != nil {
		must.Do(m.Close())
		m.Device = nil
	}
}

func (m *machine) report(f api.Frame) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if f.Cause != nil {
		m.told = append(m.told, *f.Cause)
	}
}

// A family is a swarm whose first host founded it.
type family struct {
	t     *testing.T
	hosts []*machine
}

func newFamily(t *testing.T, copies, hosts int) *family {
	t.Parallel()
	return foundFamily(t, "host", copies, hosts)
}

func foundFamily(t *testing.T, name string, copies, hosts int) *family {
	founder := newMachine(t, name+"-1")
	must.Do(Found(founder.dir, founder.config(), copies))
	founder.hosts, founder.phrase = true, api.Text(must.Get(StoredPhrase(founder.dir)))
	f := &family{t, []*machine{founder.on()}}
	for range hosts - 1 {
		f.addHost()
	}
	return f
}

func (f *family) invitation() string {
	return must.Get(f.hosts[0].Membership.Invite(f.t.Context(), api.InviteRequest{}, f.hosts[0].report)).Invite
}

// join adds a member that only runs commands.
func (f *family) join(name string, settings ...string) *machine {
	m := newMachine(f.t, name, settings...)
	must.Do(Join(f.t.Context(), m.dir, m.config(), f.invitation()))
	m.phrase = api.Text(must.Get(StoredPhrase(m.dir)))
	must.Do(m.on().Membership.Announce(f.t.Context()))
	return m
}

func (f *family) addHost() *machine {
	m := f.join(fmt.Sprint("host-", len(f.hosts)+1))
	m.hosts = true
	f.hosts = append(f.hosts, m.on())
	return m
}

// recover makes a new device of a machine's owner, by way of one host.
func (f *family) recover(name string, lost, via *machine) *machine {
	lost.off()
	m := newMachine(f.t, name)
	m.phrase = lost.phrase
	must.Do(Recover(f.t.Context(), m.dir, m.config(), must.Get(crypto.ParsePhrase(string(m.phrase))), via.Node.Addresses()[:1]))
	must.Get(m.on().Membership.Introduce(f.t.Context()))
	return m
}

func (f *family) heal() {
	for _, host := range f.hosts {
		if host.Device != nil {
			must.Get(host.Hosting.Heal(f.t.Context(), true))
		}
	}
}

// backUp backs up the paths or, with none, the configured folders.
func (m *machine) backUp(paths ...string) api.BackupResult {
	return must.Get(m.Backups.Backup(m.t.Context(), api.BackupRequest{Paths: api.Texts(paths)}, nil, m.report))
}

func (m *machine) status() api.Status {
	return must.Get(m.Monitor.Status(m.t.Context(), api.None{}, m.report))
}

func (m *machine) remove(req api.MemberRequest) (api.MemberResult, error) {
	req.Phrase = m.phrase
	return m.Membership.Remove(m.t.Context(), req, m.report)
}

func (m *machine) snapshots() (ids []string) {
	for _, s := range must.Get(m.Browser.Snapshots(m.t.Context(), api.SnapshotsRequest{}, m.report)) {
		ids = append(ids, s.ID)
	}
	return ids
}

func (m *machine) restores(snapshot string) bool {
	result, err := m.Restorer.Restore(m.t.Context(), api.RestoreRequest{Snapshot: snapshot, Target: api.Text(m.t.TempDir())}, m.report)
	return err == nil && result.Failed == 0 && result.Files > 0
}

// hostedFiles returns the paths of the chunks in the public space.
func (m *machine) hostedFiles() []string {
	return rig.ChunkFiles(string(m.dir), "public")
}

// wantVerdict checks the verdict, and that the reasons have these among them.
func (m *machine) wantVerdict(verdict api.Verdict, codes ...api.ReasonCode) api.Status {
	m.t.Helper()
	s := m.status()
	if s.Verdict != verdict || s.Safe != (verdict == api.Safe) {
		m.t.Fatalf("want %s, got %s: %s %s %s", verdict, s.Verdict, s.Summary, s.Advice, s.Warnings)
	}
	for _, code := range codes {
		wantReason(m.t, s.Reasons, code)
	}
	return s
}

// wantReason returns the first of the reasons that has a code and, if any are given, just those names.
func wantReason(t *testing.T, among []api.Reason, code api.ReasonCode, names ...api.Text) api.Reason {
	t.Helper()
	for _, r := range among {
		if r.Code == code && (len(names) == 0 || slices.Equal(r.Names, names)) {
			return r
		}
	}
	t.Fatalf("no %s %v among %+v", code, names, among)
	return api.Reason{}
}

// fill writes files that are each one chunk of their own, with contents that the seed decides.
func fill(dir string, seed byte, names string) string {
	must.Do(os.MkdirAll(dir, 0o700))
	noise := rand.NewChaCha8([32]byte{seed})
	for name := range strings.FieldsSeq(names) {
		content := make([]byte, 70<<10)
		must.Get(noise.Read(content))
		must.Do(os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

func newFolder(t *testing.T, name string, seed byte, files string) string {
	return fill(filepath.Join(t.TempDir(), name), seed, files)
}
