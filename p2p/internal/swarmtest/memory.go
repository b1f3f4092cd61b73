package swarmtest

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/rostertest"
	"kith/p2p/internal/wire"
)

// A Peer is a device with a real disk and a stand-in for the mesh, whose streams are
// pipes in memory. It opens no socket, so it works on the clock of testing/synctest.
type Peer struct {
	Disk
	device *crypto.Device
	net    *network
}

// A network is all that the peers of one swarm share, the roster included.
type network struct {
	ctx     context.Context
	serving sync.WaitGroup

	mu       sync.Mutex
	roster   *roster.Roster
	on       map[crypto.DeviceID]bool
	homes    map[crypto.DeviceID]string
	uplinks  map[string]*wire.Throttle
	apart    map[[2]crypto.DeviceID]bool
	handlers map[service]wire.Handler
	streams  []stream
	changed  chan struct{}
}

type stream struct {
	*wire.Conn
	from, to crypto.DeviceID
}

type service struct {
	device   crypto.DeviceID
	protocol string
}

// InMemory returns a peer for each of the hosts, in the same order. All are switched on.
func InMemory(t testing.TB, copies int, hosts ...rostertest.Host) []*Peer {
	r, devices, _ := rostertest.WithKeys(t, copies, hosts...)
	n := &network{ctx: t.Context(), roster: r, on: map[crypto.DeviceID]bool{}, homes: map[crypto.DeviceID]string{},
		uplinks: map[string]*wire.Throttle{}, apart: map[[2]crypto.DeviceID]bool{}, handlers: map[service]wire.Handler{}, changed: make(chan struct{})}
	peers := make([]*Peer, len(devices))
	for i, device := range devices {
		peers[i] = &Peer{Disk: newDisk(t, device), device: device, net: n}
		n.on[device.ID()] = true
	}
	t.Cleanup(n.serving.Wait) // The streams end with the test's context.
	return peers
}

// connects needs n.mu.
func (n *network) connects(a, b crypto.DeviceID) bool {
	return a != b && n.on[a] && n.on[b] && !n.apart[[2]crypto.DeviceID{a, b}]
}

// change breaks the streams between peers that can no longer reach each other.
func (n *network) change(apply func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	apply()
	n.streams = slices.DeleteFunc(n.streams, func(s stream) bool {
		if !n.connects(s.from, s.to) {
			s.Reset()
		}
		return !n.connects(s.from, s.to)
	})
	close(n.changed)
	n.changed = make(chan struct{})
}

// SwitchOff makes the peer silent.
func (p *Peer) SwitchOff() { p.net.change(func() { p.net.on[p.Self()] = false }) }

// SwitchOn undoes SwitchOff.
func (p *Peer) SwitchOn() { p.net.change(func() { p.net.on[p.Self()] = true }) }

// CutOffFrom keeps two peers from reaching each other, for good.
func (p *Peer) CutOffFrom(other *Peer) {
	p.net.change(func() {
		p.net.apart[[2]crypto.DeviceID{p.Self(), other.Self()}] = true
		p.net.apart[[2]crypto.DeviceID{other.Self(), p.Self()}] = true
	})
}

// MoveTo puts the peer in a home. All begin in the same one.
func (p *Peer) MoveTo(home string) { p.net.change(func() { p.net.homes[p.Self()] = home }) }

// Uplink returns the throttle of all that leaves or enters the peer's home. It has no limit until a test sets one.
func (p *Peer) Uplink() *wire.Throttle {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	return p.net.uplinkOf(p.Self())
}

// uplinkOf needs n.mu.
func (n *network) uplinkOf(device crypto.DeviceID) *wire.Throttle {
	home := n.homes[device]
	if n.uplinks[home] == nil {
		n.uplinks[home] = new(wire.Throttle)
	}
	return n.uplinks[home]
}

// Near reports whether another peer is in the same home.
func (p *Peer) Near(_ context.Context, device crypto.DeviceID) bool {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	return p.net.homes[device] == p.net.homes[p.Self()]
}

// Keys returns the peer's keys.
func (p *Peer) Keys() *crypto.Device { return p.device }

// Leave puts in the roster that the peer has left the swarm, and switches it off.
func (p *Peer) Leave() {
	left := must.Get(roster.Sign(p.device.SigningKey, p.Roster().Swarm(), roster.Statement{Presence: &roster.Presence{Sequence: 1, Left: true}}))
	p.net.change(func() { p.net.roster = must.Get(p.net.roster.With(left)) })
	p.SwitchOff()
}

// Self returns the peer's ID.
func (p *Peer) Self() crypto.DeviceID { return p.device.ID() }

// Roster returns the one roster that all the peers have.
func (p *Peer) Roster() *roster.Roster {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	return p.net.roster
}

// Changed returns a channel that is closed when a peer is next switched on or off.
func (p *Peer) Changed() <-chan struct{} {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	return p.net.changed
}

// Online reports whether this peer and another are both on, and not cut off from each other.
func (p *Peer) Online(device crypto.DeviceID) bool {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	return p.net.connects(p.Self(), device)
}

// Reach returns those of the devices that are online.
func (p *Peer) Reach(_ context.Context, devices []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(devices), func(d crypto.DeviceID) bool { return !p.Online(d) })
}

// Neighbours returns all that are online, as in a small swarm.
func (p *Peer) Neighbours() []crypto.DeviceID { return p.Reach(p.net.ctx, p.Roster().Active()) }

// Handle serves a protocol to the other peers.
func (p *Peer) Handle(protocol string, handle wire.Handler) {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	p.net.handlers[service{p.Self(), protocol}] = handle
}

// Open returns a pipe to another peer's handler.
func (p *Peer) Open(_ context.Context, to crypto.DeviceID, protocol string) (*wire.Conn, error) {
	if !p.Online(to) {
		return nil, wire.ErrOffline
	}
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	ours, theirs := p.net.uplinkOf(p.Self()), p.net.uplinkOf(to)
	if ours == theirs {
		ours, theirs = new(wire.Throttle), new(wire.Throttle)
	}
	near, far := wire.ThrottledPipe(p.net.ctx, ours, theirs)
	p.net.streams = append(p.net.streams, stream{near, p.Self(), to})
	handle := p.net.handlers[service{to, protocol}]
	p.net.serving.Go(func() {
		defer far.Close()
		_ = handle(p.net.ctx, p.Self(), far) // The caller sees the stream end.
	})
	return near, nil
}

// SyncRoster has nothing to exchange, and fails only if the other peer is offline.
func (p *Peer) SyncRoster(_ context.Context, with crypto.DeviceID) error {
	if !p.Online(with) {
		return wire.ErrOffline
	}
	return nil
}

// Locate has nothing to find out, as every peer has a named site.
func (p *Peer) Locate(context.Context, []crypto.DeviceID) {}

// CatchUp has nothing to do, as there is only one roster.
func (p *Peer) CatchUp(context.Context) {}

// LastHeard is always now, as a pipe never stalls.
func (p *Peer) LastHeard(crypto.DeviceID) time.Time { return time.Now() }

// Watch never gives up on a peer, as a pipe never stalls.
func (p *Peer) Watch(ctx context.Context, _ crypto.DeviceID) (watched context.Context, stop func()) {
	return ctx, func() {}
}

// DownloadLimit is zero, for no limit.
func (p *Peer) DownloadLimit() int64 { return 0 }

// AnnounceHosting is forgotten at once, as the DHT's records may be.
func (p *Peer) AnnounceHosting(context.Context, crypto.OwnerID) error { return nil }

// FindHosts finds none, so only the roster says who the hosts are.
func (p *Peer) FindHosts(context.Context, crypto.OwnerID) []crypto.DeviceID { return nil }
