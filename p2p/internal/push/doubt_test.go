package push

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/internal/swarm"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

// A backedUp is an owner whose chunks are on every one of some real hosts.
type backedUp struct {
	*Pusher
	t     *testing.T
	hosts []*swarmtest.Member
	ids   []crypto.ID
}

func newBackedUp(t *testing.T, hosts, chunks int) *backedUp {
	t.Parallel()
	members := swarmtest.New(t, 1+hosts)
	owner := members[0]
	owner.Offered = 0
	for _, host := range members[1:] {
		transfer.NewHost(host.Mesh, host.Public, host.Catalogs, host.Log)
	}
	private := must.Get(space.OpenPrivate(owner.Home, owner.Catalogs))
	t.Cleanup(func() { must.Do(private.Close()) })
	client := transfer.NewClient(transfer.NewHost(owner.Mesh, owner.Public, owner.Catalogs, owner.Log))
	b := &backedUp{Pusher: New(owner.Mesh, client, private, owner.Catalogs, filepath.Join(owner.Home, "doubts")), t: t, hosts: members[1:]}
	b.SetGrace(time.Hour)
	swarmtest.Start(t, members)

	run, sealer := private.Begin(nil), crypto.NewSealer(owner.Secret())
	for i := range chunks {
		chunk := sealer.Prepare(fmt.Append(nil, i)).Seal()
		b.ids = append(b.ids, chunk.ID())
		must.Do(run.Put(t.Context(), chunk, false))
	}
	run.Close()
	must.Get(owner.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	b.inPass(func(s *Pass) { must.Do(s.Finish(t.Context())) })
	b.wantCopies(hosts)
	return b
}

func (b *backedUp) inPass(work func(*Pass)) {
	s := must.Get(b.Begin(b.t.Context()))
	defer s.Close()
	work(s)
}

func (b *backedUp) wantCopies(least int) {
	b.t.Helper()
	if census := must.Get(b.Census()); census.Least != least {
		b.t.Fatalf("want %d copies, got %+v", least, census)
	}
}

// corrupt leaves the file's size as it is, so that only reading it shows the damage.
func corrupt(host *swarmtest.Member, id crypto.ID) {
	must.Do(os.WriteFile(host.Path(id), make([]byte, must.Get(os.Stat(host.Path(id))).Size()), 0o600))
}

func TestOneLostCopyHasTheHostProveAllTheOthers(t *testing.T) {
	b := newBackedUp(t, 2, 150)
	host := b.hosts[0]
	for _, id := range b.ids[:20] {
		corrupt(host, id)
	}
	_, _ = host.Public.Get(b.ids[0]) // The host finds just one by itself.

	b.inPass(func(*Pass) {})
	b.wantCopies(1)
	if census := must.Get(b.Census()); census.Short.Chunks != 150 {
		t.Errorf("only %d chunks lack that host's copy", census.Short.Chunks)
	}
	if len(loadDoubts(b.doubts.path).all()) != 1 {
		t.Error("the doubt would not outlast this process")
	}

	b.inPass(func(s *Pass) { must.Do(s.Finish(t.Context())) })
	b.wantCopies(2)
	for _, id := range b.ids {
		if _, err := host.Public.Get(id); err != nil {
			t.Fatalf("it is trusted again, and: %v", err)
		}
	}
}

func TestACopyThatWasHandedOverRaisesNoDoubt(t *testing.T) {
	b := newBackedUp(t, 2, 5)
	notes := must.Get(b.hosts[0].Public.Notes(b.ids[:1]))
	dropped := must.Get(b.hosts[0].Public.Drop([]space.Handover{{ID: b.ids[0], Claims: notes[0].Claims, Vouchers: []crypto.DeviceID{b.hosts[1].Self()}}}))
	b.inPass(func(*Pass) {})
	if census := must.Get(b.Census()); len(dropped) != 1 || census.Short.Chunks != 1 || len(b.doubts.all()) > 0 {
		t.Errorf("%d chunks are short, and the doubts are %v", census.Short.Chunks, b.doubts.all())
	}
}

func TestProofsStartAgainOnlyForALossThatTheyHadPassed(t *testing.T) {
	d, host := loadDoubts(filepath.Join(t.TempDir(), "doubts")), crypto.DeviceID{1}
	d.raise(host, swarm.LostCopy, crypto.ID{9})
	d.advance(host, crypto.ID{}, crypto.ID{5})
	d.raise(host, swarm.LostCopy, crypto.ID{7})
	if from := loadDoubts(d.path).all()[host].ProveFrom; from != (crypto.ID{5}) {
		t.Fatalf("they go on from %.4s", from)
	}
	d.raise(host, swarm.LostCopy, crypto.ID{3})
	d.advance(host, crypto.ID{5}, crypto.ID{8})
	d.end(host, crypto.ID{8})
	if doubt, doubted := d.all()[host]; !doubted || doubt.ProveFrom != (crypto.ID{}) {
		t.Errorf("the doubt is %+v, %t", doubt, doubted)
	}
}
