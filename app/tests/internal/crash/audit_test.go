//go:build crash

package crash

import (
	"context"
	"errors"
	"os"
	"slices"

	"kith/app/internal/device"
	"kith/app/internal/home"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
)

// stores are a machine's, opened with no network, so that nothing heals before it is seen.
type stores struct {
	name     string
	keys     *crypto.Device
	catalogs *catalog.Store
	private  *space.Private
	public   *space.Public
}

// An auditor holds the disks of a stopped swarm against what was promised.
type auditor struct {
	*swarm
	owner  *stores
	others []*stores
}

func (s *swarm) audit() {
	s.t.Helper()
	if !device.IsSetUp(home.Dir(s.path(owner))) {
		if s.phrase != "" {
			s.t.Fatal("a phrase was shown, but the home is not set up")
		}
		return
	}
	a := &auditor{swarm: s, owner: &stores{name: owner}}
	defer a.owner.close()
	must.Succeed(s.t, "opening the owner's home", a.owner.open(s.path(owner)))
	for _, name := range s.hosts {
		host := &stores{name: name}
		defer host.close()
		must.Succeed(s.t, "opening the home of "+name, host.open(s.path(name)))
		a.others = append(a.others, host)
	}
	if s.phrase != "" && must.Get(crypto.ParsePhrase(s.phrase)).Owner().ID() != a.owner.keys.Certificate().Owner {
		s.t.Fatal("the key is not that of the phrase that was shown")
	}
	if a.owner.catalogs.Cloned() {
		s.t.Fatal("the owner has lost a record that it had sent out, and takes itself for a clone")
	}
	if !s.harmed {
		a.checkListed()
		a.checkLedger()
	}
	a.checkSnapshots()
}

// wantNoLeftovers is for after an audit, which has opened the spaces. Each file in them
// must be counted, or it would take room for ever.
func (s *swarm) wantNoLeftovers() {
	s.t.Helper()
	for _, name := range append([]string{owner}, s.hosts...) {
		m := &stores{name: name}
		defer m.close()
		must.Do(m.open(s.path(name)))
		files, usage := s.chunks(name, "private"), m.private.Usage
		if name != owner {
			files, usage = s.chunks(name, "public"), m.public.Usage
		}
		if counted := must.Get(usage()).Chunks; counted != int64(len(files)) {
			s.t.Fatalf("%s counts %d chunks, and has %q", name, counted, files)
		}
	}
}

func (m *stores) open(dir string) error {
	key, err := os.ReadFile(home.Dir(dir).Path("device.key"))
	if err != nil {
		return err
	}
	if m.keys, err = crypto.ParseDevice(key); err != nil {
		return err
	}
	if m.catalogs, err = catalog.Open(home.Dir(dir).Path("catalogs"), m.keys); err != nil {
		return err
	}
	if m.name == owner {
		m.private, err = space.OpenPrivate(dir, m.catalogs)
	} else {
		m.public, err = space.OpenPublic(dir, m.keys.ID())
	}
	return err
}

func (m *stores) close() {
	if m.private != nil {
		must.Do(m.private.Close())
	}
	if m.public != nil {
		must.Do(m.public.Close())
	}
}

// checkListed wants each host to have every chunk that it would tell others that it has.
func (a *auditor) checkListed() {
	for _, host := range a.others {
		must.Succeed(a.t, "listing "+host.name, host.public.Scan(space.Everything(), func(n space.Note) bool {
			if _, err := host.public.Get(n.ID); err != nil && n.Claims.Needed() {
				a.t.Fatalf("%s lists chunk %.8s: %v", host.name, n.ID, err)
			}
			return true
		}))
	}
}

// checkLedger holds the hosts to each acknowledgement that the owner has noted. One may
// have handed a chunk over since, but not so that it has fewer copies than it should.
func (a *auditor) checkLedger() {
	must.Succeed(a.t, "reading the ledger", a.owner.private.Scan(space.Everything(), func(e space.Entry) bool {
		if got, want := len(a.holders(e.ID)), min(len(e.Holders), a.copies); got < want {
			a.t.Fatalf("chunk %.8s was acknowledged by %d hosts, and is on %d", e.ID, len(e.Holders), got)
		}
		return true
	}))
	confirmed := must.Get(a.owner.private.Confirmations())
	for _, host := range a.others {
		if got, want := must.Get(host.catalogs.Unbroken(a.owner.keys.ID())), confirmed[host.keys.ID()].Number; got < want {
			a.t.Fatalf("%s acknowledged %d catalog records, and has %d", host.name, want, got)
		}
	}
}

// holders are the hosts that have a chunk whole, and will keep it for the owner.
func (a *auditor) holders(id crypto.ID) []*stores {
	return slices.DeleteFunc(slices.Clone(a.others), func(host *stores) bool {
		_, err := host.public.Get(id)
		n := must.Get(host.public.Notes([]crypto.ID{id}))[0]
		return err != nil || !n.HeldBy(host.keys.ID()) || !n.Unsure && len(n.Claims.Claimants()) == 0
	})
}

// Get makes the auditor a backup.Source.
func (a *auditor) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, err := a.owner.private.Get(ctx, id)
	if holders := a.holders(id); err != nil && len(holders) > 0 {
		return holders[0].public.Get(id)
	}
	return chunk, err
}

// checkSnapshots wants every snapshot that is listed to be whole, promised or not.
func (a *auditor) checkSnapshots() {
	history, err := a.owner.catalogs.History(must.Get(a.owner.catalogs.Devices()), nil)
	must.Succeed(a.t, "reading the catalogs", err)
	found := 0
	for _, s := range history.Snapshots {
		if s.Forgotten() {
			continue
		}
		if slices.Contains(a.forgotten, s.ID.String()) {
			a.t.Fatalf("snapshot %.8s was forgotten, and is back", s.ID)
		}
		promised, is := a.snapshots[s.ID.String()]
		if is {
			found++
		}
		var root backup.Root
		must.Do(root.UnmarshalBinary(s.Root))
		must.Succeed(a.t, "snapshot "+s.ID.String()[:8], backup.Chunks(context.Background(), a, []backup.Root{root}, func(id crypto.ID, _ bool) error {
			return a.checkChunk(id, s, promised.safe)
		}))
	}
	if found < len(a.snapshots) {
		a.t.Fatalf("of %d snapshots that were reported, %d are listed", len(a.snapshots), found)
	}
}

func (a *auditor) checkChunk(id crypto.ID, s catalog.Snapshot, safe bool) error {
	_, err := a.owner.private.Get(context.Background(), id)
	holders := a.holders(id)
	committed := slices.DeleteFunc(slices.Clone(holders), func(host *stores) bool { return must.Get(host.catalogs.Unbroken(s.Device)) < max(s.Number, 1) })
	switch {
	case err != nil && len(holders) == 0:
		return errors.New("a chunk is nowhere")
	case a.harmed:
	case err != nil && (!a.evicts || len(holders) < a.copies):
		return errors.New("a chunk has left the private space, and should not have")
	case safe && len(committed) < a.copies:
		return errors.New("it was reported safe, and a chunk lacks copies")
	}
	return nil
}
