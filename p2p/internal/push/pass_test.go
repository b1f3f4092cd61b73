package push

import (
	"errors"
	"path/filepath"
	"sync"
	"testing"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

// A host that is told to settle deletes, in time, whatever has not been claimed again.
func TestAHostThatMissedPartOfAPassStaysInDoubt(t *testing.T) {
	swarm := swarmtest.New(t, 2)
	owner, host := swarm[0], swarm[1]
	transfer.NewHost(host.Mesh, host.Public, host.Catalogs, host.Log)
	private := must.Get(space.OpenPrivate(owner.Home, owner.Catalogs))
	defer private.Close()
	pusher := New(owner.Mesh, transfer.NewClient(transfer.NewHost(owner.Mesh, owner.Public, owner.Catalogs, owner.Log)), private, owner.Catalogs, filepath.Join(owner.Home, "doubts"))
	swarmtest.Start(t, swarm)

	sealer := crypto.NewSealer(owner.Secret())
	host.Stray(sealer.Prepare([]byte("old")).Seal())
	run := private.Begin(func(space.Entry) bool { return false })
	must.Do(run.Put(t.Context(), sealer.Prepare([]byte("new")).Seal(), false))
	must.Get(run.Flush())
	must.Get(owner.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	run.Close()

	pass := must.Get(pusher.Begin(t.Context()))
	defer pass.Close()
	dropOutAndRejoin := sync.OnceFunc(func() {
		pass.placer.Fail(host.Self(), errors.New("it restarted"))
		must.Do(pass.join(t.Context(), pusher.reachable))
	})
	pass.placer.Loader.Sent = func(int64) { dropOutAndRejoin() }
	must.Do(pass.Finish(t.Context()))
	if !must.Get(host.Public.InDoubt()) {
		t.Error("it was told that all had been claimed again")
	}
	must.Do(pass.Finish(t.Context()))
	if must.Get(host.Public.InDoubt()) {
		t.Error("it is still in doubt after it was there throughout")
	}
}
