package push

import (
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/rostertest"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

const awayGrace = 72 * time.Hour

// A laptop is a device that offers no space, with its hosts on a network in memory.
type laptop struct {
	*Pusher
	t     *testing.T
	self  *swarmtest.Peer
	hosts []*swarmtest.Peer
}

// withLaptop runs a test on a fake clock, in a swarm that wants two copies. There is a
// host for each of hostOwners.
func withLaptop(t *testing.T, hostOwners []int, test func(*testing.T, *laptop)) {
	members := []rostertest.Host{{}}
	for _, owner := range hostOwners {
		members = append(members, rostertest.Host{Owner: owner, Offered: 1 << 30})
	}
	withSwarm(t, 2, members, test)
}

// withSwarm is withLaptop for any swarm. The laptop is the first of its members.
func withSwarm(t *testing.T, copies int, members []rostertest.Host, test func(*testing.T, *laptop)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		peers := swarmtest.InMemory(t, copies, members...)
		self, hosts := peers[0], peers[1:]
		for _, host := range hosts {
			transfer.NewHost(host, host.Public, host.Catalogs, host.Log)
		}
		private := must.Get(space.OpenPrivate(self.Home, self.Catalogs))
		t.Cleanup(func() { must.Do(private.Close()) })
		client := transfer.NewClient(transfer.NewHost(self, self.Public, self.Catalogs, self.Log))
		pusher := New(self, client, private, self.Catalogs, filepath.Join(self.Home, "doubts"))
		pusher.SetGrace(awayGrace)
		test(t, &laptop{pusher, t, self, hosts})
	})
}

// backUp makes a snapshot of some chunks, and sends nothing.
func (l *laptop) backUp(contents []crypto.Chunk, listings ...crypto.Chunk) {
	run := l.private.Begin(nil)
	defer run.Close()
	for _, c := range contents {
		must.Do(run.Put(l.t.Context(), c, false))
	}
	for _, c := range listings {
		must.Do(run.Put(l.t.Context(), c, true))
	}
	must.Get(run.Flush())
	must.Get(l.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
}

// push does a whole pass, and returns it closed.
func (l *laptop) push() *Pass {
	pass := must.Get(l.Begin(l.t.Context()))
	defer pass.Close()
	must.Do(pass.Finish(l.t.Context()))
	return pass
}

func (l *laptop) census() Census { return must.Get(l.Census()) }

// wantEachOn checks on the hosts' disks how many of them have each chunk.
func (l *laptop) wantEachOn(want int, chunks []crypto.Chunk, hosts []*swarmtest.Peer) {
	l.t.Helper()
	for i := range chunks {
		copies := 0
		for _, host := range hosts {
			copies += host.Count(chunks[i : i+1])
		}
		if copies != want {
			l.t.Fatalf("chunk %d has %d copies, want %d", i, copies, want)
		}
	}
}
