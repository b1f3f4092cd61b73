package push

import (
	"context"
	"crypto/rand"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/forward"
	"kith/p2p/internal/rostertest"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

// uplink is the bytes a second that can leave each home.
const uplink = 100_000

// A daemon is a host that forwards.
type daemon struct {
	*swarmtest.Peer
	host *transfer.Host
	stop func()
}

// withHomes runs a test with a laptop at "home", and a daemon in each of the homes.
func withHomes(t *testing.T, copies int, homes []string, test func(*testing.T, *laptop, []*daemon)) {
	members := []rostertest.Host{{}}
	for i, home := range homes {
		members = append(members, rostertest.Host{Owner: i + 1, Offered: 1 << 30, Serves: true, Site: home})
	}
	withSwarm(t, copies, members, func(t *testing.T, l *laptop) {
		l.self.MoveTo("home")
		l.self.Uplink().Set(uplink, 0)
		var daemons []*daemon
		for i, peer := range l.hosts {
			peer.MoveTo(homes[i])
			peer.Uplink().Set(uplink, 0)
			d := &daemon{Peer: peer, host: transfer.NewHost(peer, peer.Public, peer.Catalogs, peer.Log)}
			d.start(t)
			daemons = append(daemons, d)
		}
		test(t, l, daemons)
	})
}

// start begins to forward with nothing in memory, as a new process does.
func (d *daemon) start(t *testing.T) {
	f := forward.New(forward.Config{Mesh: d.Peer, Host: d.host, Client: transfer.NewClient(d.host), Public: d.Public,
		Dir: filepath.Join(d.Home, "forwarding"), Log: d.Log})
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { f.Serve(ctx) })
	d.stop = func() {
		cancel()
		serving.Wait()
	}
	t.Cleanup(d.stop)
	synctest.Wait()
}

func (d *daemon) kill() {
	d.SwitchOff()
	d.stop()
}

func (d *daemon) restart(t *testing.T) {
	d.SwitchOn()
	d.start(t)
}

// photos returns chunks that take the uplink two seconds each, and their size in all.
func photos(n int) (chunks []crypto.Chunk, size int64) {
	for range n {
		sealed := make([]byte, 2*uplink)
		must.Get(rand.Read(sealed))
		chunks = append(chunks, must.Get(crypto.Verify(crypto.Hash(sealed), sealed)))
	}
	return chunks, int64(n) * 2 * uplink
}

func (l *laptop) wantLeftHome(atMost float64, size int64) {
	l.t.Helper()
	if sent, _ := l.self.Uplink().Moved(); float64(sent) > atMost*float64(size) {
		l.t.Errorf("%d%% of the chunks' size left the home", 100*sent/size)
	}
}

// wantSafe checks the census against the hosts' disks too.
func (l *laptop) wantSafe(chunks []crypto.Chunk) {
	l.t.Helper()
	if c := l.census(); !c.Safe() {
		l.t.Fatalf("it is not safe: %+v", c)
	}
	l.wantNoCopyMadeUp(chunks)
}

// wantNoCopyMadeUp checks that each holder in the ledger has its chunk.
func (l *laptop) wantNoCopyMadeUp(chunks []crypto.Chunk) {
	l.t.Helper()
	for i, c := range chunks {
		entries, _, err := l.private.Entries([]crypto.ID{c.ID()})
		must.Do(err)
		for _, host := range l.hosts {
			if slices.Contains(entries[0].Holders, host.Self()) && host.Count(chunks[i:i+1]) == 0 {
				l.t.Errorf("the ledger has a copy of chunk %d that does not exist", i)
			}
		}
	}
}
