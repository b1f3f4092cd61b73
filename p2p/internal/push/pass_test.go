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
	swarm := swarmtest.New(t, 3)
	owner, host := swarm[0], swarm[1]
	for _, m := range swarm[1:] {
		transfer.NewHost(m.Mesh, m.Public, m.Catalogs, m.Log)
	}
	private := must.Get(space.OpenPrivate(owner.Home, owner.Catalogs))
	defer private.Close()
	pusher := New(owner.Mesh, transfer.NewClient(transfer.NewHost(owner.Mesh, owner.Public, owner.Catalogs, owner.Log)), private, owner.Catalogs, filepath.Join(owner.Home, "doubts"))
	swarmtest.Start(t, swarm)

	sealer := crypto.NewSealer(owner.Secret())
	host.Stray(sealer.Prepare([]byte("old")).Seal())
	run := private.Begin(func(space.Entry) bool { return false })
	chunk := sealer.Prepare([]byte("new")).Seal()
	must.Do(run.Put(t.Context(), chunk, false))
	must.Get(run.Flush())
	must.Get(owner.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	run.Close()

	pass := must.Get(pusher.Begin(t.Context()))
	defer pass.Close()
	dropOutAndRejoin := sync.OnceFunc(func() {
		pass.placer.Fail(host.Self(), errors.New("it restarted"))
		must.Do(pass.join(t.Context(), pusher.reachable))
	})
	pass.placer.Loader.Sent = func(n int64) {
		if pass.sent.Add(n) > chunk.Size() { // The second copy is made in the pass's last round.
			dropOutAndRejoin()
		}
	}
	must.Do(pass.Finish(t.Context()))
	if !must.Get(host.Public.InDoubt()) {
		t.Error("it was told that all had been claimed again")
	}
	must.Do(pass.Finish(t.Context()))
	if must.Get(host.Public.InDoubt()) {
		t.Error("it is still in doubt after it was there throughout")
	}
}
