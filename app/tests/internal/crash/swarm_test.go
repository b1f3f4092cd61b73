//go:build crash

package crash

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/devices"
)

// The owner hosts nothing and runs no daemon. The hosts are daemons.
const (
	owner = "owner"
	host1 = "host1"
	host2 = "host2"
	host3 = "host3"
)

// A swarm is the homes in one folder, whose services run in this process.
type swarm struct {
	t       *testing.T
	dir     string
	hosts   []string
	clients map[string]*devices.Device
	promises
}

// promises are what kith has said, and what the test has done that bears on it.
type promises struct {
	copies int
	phrase string
	// invitation is for the swarm of the first host.
	invitation api.Text
	snapshots  map[string]snapshot
	forgotten  []string
	// evicts says that chunks with their copies may leave the private space.
	evicts bool
	// harmed says that the test has taken copies away, and nobody has repaired that yet.
	harmed bool
}

type snapshot struct {
	source string
	safe   bool // Else it was only reported as saved.
}

func (p promises) clone() promises {
	p.snapshots, p.forgotten = maps.Clone(p.snapshots), slices.Clone(p.forgotten)
	return p
}

func newSwarm(t *testing.T, dir string, hosts []string, p promises) *swarm {
	s := &swarm{t, dir, hosts, map[string]*devices.Device{}, p.clone()}
	if s.snapshots == nil {
		s.snapshots = map[string]snapshot{}
	}
	return s
}

func (s *swarm) path(names ...string) string { return filepath.Join(s.dir, filepath.Join(names...)) }

// ports are never shared, so that no swarm meets another that is tested beside it.
var ports atomic.Int32

func newAddress() string { return fmt.Sprint("/ip4/127.0.0.1/tcp/", 10000+ports.Add(1)) }

func (s *swarm) configure(machine string, settings ...string) {
	usual := []string{fmt.Sprintf("listen = [%q]", newAddress()), `min_free = "0"`, `election_interval = "never"`, `undo_window = "0s"`}
	rig.Configure(s.t, s.path(machine), machine, append(usual, settings...)...)
}

// form sets up the hosts and the owner.
func (s *swarm) form() {
	for _, machine := range append(slices.Clone(s.hosts), owner) {
		s.configure(machine)
		setup := api.Setup{Public: "1 GB"}
		if machine == owner {
			setup.Public = "0"
		}
		if s.invitation != "" {
			s.phrase = do(s, machine, api.Join, api.JoinRequest{Setup: setup, Invite: s.invitation}).Phrase
			continue
		}
		if s.phrase = do(s, machine, api.Init, api.InitRequest{Setup: setup, Copies: s.copies}).Phrase; machine != owner {
			s.invitation = api.Text(do(s, machine, api.Invite, api.InviteRequest{Uses: 10}).Invite)
		}
	}
}

func (s *swarm) open(machine string) (err error) {
	if s.clients[machine] == nil {
		client, err := devices.Open(s.t, s.path(machine), slices.Contains(s.hosts, machine))
		if err != nil {
			return err
		}
		s.clients[machine] = client
		s.t.Cleanup(func() { s.close(machine) })
	}
	return nil
}

// serve starts the hosts that are not running.
func (s *swarm) serve() (err error) {
	for _, host := range s.hosts {
		err = errors.Join(err, s.open(host))
	}
	return err
}

func (s *swarm) close(machine string) {
	if client := s.clients[machine]; client != nil {
		_ = client.Close(context.Background()) // Its disk may be failing.
		delete(s.clients, machine)
	}
}

func (s *swarm) stop() {
	for machine := range s.clients {
		s.close(machine)
	}
}

// try makes a call on a machine, which it starts if need be.
func try[Q, R any](s *swarm, machine string, method api.Method[Q, R], request Q) (result R, err error) {
	if err := s.open(machine); err != nil {
		return result, err
	}
	return devices.Try(s.clients[machine], method, request)
}

// do makes a call that must succeed.
func do[Q, R any](s *swarm, machine string, method api.Method[Q, R], request Q) R {
	s.t.Helper()
	result, err := try(s, machine, method, request)
	must.Succeed(s.t, method.Route+" on "+machine, err)
	return result
}

// awaitStatus returns when a daemon can say how it is.
func (s *swarm) awaitStatus(machine string) {
	s.t.Helper()
	var err error
	answers := func() bool {
		_, err = try(s, machine, api.GetStatus, api.None{})
		return err == nil
	}
	if !rig.Await(rig.Patience, answers) {
		s.t.Fatalf("%s stays out of order: %v", machine, err)
	}
}

func (s *swarm) set(machine, key, value string) {
	s.t.Helper()
	do(s, machine, api.SetSetting, api.Setting{Key: key, Value: value})
}

// backUp takes the owner's word for the snapshot, and fails unless that has its copies.
func (s *swarm) backUp(source string) (id string, err error) {
	result, err := try(s, owner, api.Backup, api.BackupRequest{Paths: []api.Text{api.Text(source)}})
	if err != nil {
		return "", err
	}
	safe := len(s.hosts) > 0 && result.Copies >= s.copies
	if s.snapshots[result.Snapshot] = (snapshot{source, safe}); !safe && len(s.hosts) > 0 {
		err = fmt.Errorf("the backup lacks copies: %+v", result.PushResult)
	}
	return result.Snapshot, err
}

func (s *swarm) mustBackUp(source string) string {
	s.t.Helper()
	id, err := s.backUp(source)
	must.Succeed(s.t, "backing up", err)
	return id
}

// repair fails unless the machine's own snapshots end up whole, with their copies.
func (s *swarm) repair(machine string) error {
	result, err := try(s, machine, api.Check, api.CheckRequest{Repair: true})
	if err == nil && (len(result.Damage) > 0 || result.Short) {
		err = fmt.Errorf("after a repair on %s: %+v", machine, result)
	}
	return err
}

// chunks lists the files in a space, staged ones too.
func (s *swarm) chunks(machine, space string) []string {
	return must.Get(filepath.Glob(s.path(machine, space, "*", "*")))
}

// holds fails unless a machine says that it has so many chunks, in both its spaces.
func (s *swarm) holds(machine string, chunks int) error {
	status, err := try(s, machine, api.GetStatus, api.None{})
	if got := status.Private.Chunks + status.Public.Chunks; err == nil && got != int64(chunks) {
		err = fmt.Errorf("%s has %d chunks, and should have %d", machine, got, chunks)
	}
	return err
}

// wantRestores has the owner restore every snapshot that was promised.
func (s *swarm) wantRestores() {
	s.t.Helper()
	for id, promised := range s.snapshots {
		target := scratch(s.t)
		result := do(s, owner, api.Restore, api.RestoreRequest{Snapshot: id, Target: api.Text(target)})
		if !maps.Equal(contents(promised.source), contents(filepath.Join(target, filepath.Base(promised.source)))) {
			s.t.Fatalf("snapshot %.8s came back different: %+v", id, result)
		}
	}
}

// photos makes a folder of that name with, for each seed, a file that is one chunk and
// one that is bundled.
func photos(t *testing.T, size int, seeds ...byte) string {
	dir := filepath.Join(scratch(t), "photos")
	for _, seed := range seeds {
		rig.Write(t, filepath.Join(dir, fmt.Sprint(seed, ".raw")), rig.Noise(seed, size))
		rig.Write(t, filepath.Join(dir, "notes", fmt.Sprint(seed, ".txt")), rig.Noise(^seed, 700))
	}
	return dir
}

// contents returns the bytes of each file in a folder, by its path there.
func contents(dir string) map[string]string {
	files := map[string]string{}
	_ = fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[path] = string(must.Get(os.ReadFile(filepath.Join(dir, path))))
		}
		return err // A missing folder has no files.
	})
	return files
}
