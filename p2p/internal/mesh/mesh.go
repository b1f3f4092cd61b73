// Package mesh connects a device to the members of its swarm and to nobody else.
// It keeps the roster in step, admits newcomers, keeps a bounded set of neighbour
// links, and offers member-only streams to the protocols above it.
package mesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// Config says who a device is and where it keeps and offers its side of the swarm.
type Config struct {
	Path   string // The file that holds the convergence secret and the roster.
	Device *crypto.Device
	Listen []string // Multiaddrs. None means every interface.
	Log    *slog.Logger
}

// A Mesh is one device's place in its swarm. It is safe for concurrent use.
type Mesh struct {
	// Throttle limits every stream that Open and Handle make, and all that is relayed.
	Throttle wire.Throttle

	device   *crypto.Device
	log      *slog.Logger
	listenOn []ma.Multiaddr
	gate     gate
	host     *node
	opened   time.Time
	state    *state
	door     door
	links    links
	presence presence
	paths    paths
	place    place

	// libp2p's services, once they have started.
	dht     atomic.Pointer[dht.IpfsDHT]
	puncher atomic.Pointer[holepunch.Service]
	relay   atomic.Pointer[relay.Relay]

	ctx         context.Context
	stop        context.CancelFunc
	start       sync.Mutex
	bound       map[string]uint16 // The port of each address that is listened on. It needs start.
	started     atomic.Bool
	portMapping atomic.Bool
	dials       singleflight.Group
	outdated    sync.Once // For the warning that the roster needs a later release.

	mu      sync.Mutex
	work    sync.WaitGroup
	changed chan struct{}
	greeted map[crypto.DeviceID]bool
	shares  map[crypto.DeviceID]*share
	silent  map[crypto.DeviceID]silence
}

// Open reads the device's swarm. It touches no network until Start.
func Open(c Config) (*Mesh, error) {
	listenOn, err := address.ParseListen(c.Listen)
	if err != nil {
		return nil, err
	}
	state, err := loadState(c.Path)
	if err != nil {
		return nil, err
	}
	self, ok := state.roster.Load().Member(c.Device.ID())
	if !ok {
		return nil, fmt.Errorf("%s does not list this device: run `kith recover`", c.Path)
	}
	m := &Mesh{device: c.Device, log: c.Log, listenOn: listenOn, opened: time.Now(), state: state, door: newDoor(), links: newLinks(),
		paths: paths{of: map[network.Conn]path{}}, bound: map[string]uint16{}, changed: make(chan struct{}),
		greeted: map[crypto.DeviceID]bool{}, shares: map[crypto.DeviceID]*share{}, silent: map[crypto.DeviceID]silence{}}
	m.gate = gate{address.OnlyLoopback(listenOn), func(d crypto.DeviceID) bool { return m.Roster().Admits(d) }}
	m.presence.profile, m.presence.relays = ProfileOf(self), m.relaysOf(self)
	if m.host, err = newHost(c.Device, m.gate); err != nil {
		return nil, err
	}
	if err := client.AddTransport(memberHost{m.host, m}, m.host.upgrader); err != nil {
		return nil, errors.Join(err, m.host.Close())
	}
	m.ctx, m.stop = context.WithCancel(context.Background())
	m.host.Network().Notify(&network.NotifyBundle{ConnectedF: m.connected, DisconnectedF: m.disconnected})
	m.host.SetStreamHandler(joinProtocol, m.answerHello)
	m.Handle(rosterProtocol, m.answerSync)
	m.Handle(linkProtocol, m.acceptLink)
	return m, nil
}

// Start listens, and from then on keeps finding members. Calling it again does nothing.
func (m *Mesh) Start() error {
	m.start.Lock()
	defer m.start.Unlock()
	if m.started.Load() {
		return nil
	}
	if err := m.ctx.Err(); err != nil {
		return err
	}
	m.arrive(m.lookAround())
	for _, start := range []func() error{m.listen, m.startDHT, m.startPunching} {
		if err := start(); err != nil {
			return err
		}
	}
	m.started.Store(true)
	err := m.publishPresence() // It goes first, so that the first hello carries it.
	for _, loop := range []func(){m.keepSaved, m.keepLinked, m.keepWatch, m.keepRelayed} {
		m.spawn(loop)
	}
	return err
}

// Close ends every stream, waits for their handlers, and saves the roster.
func (m *Mesh) Close() error {
	m.start.Lock()
	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	m.start.Unlock()
	var errs []error
	if d := m.dht.Load(); d != nil {
		errs = append(errs, d.Close())
	}
	if r := m.relay.Load(); r != nil {
		errs = append(errs, r.Close())
	}
	// Relayed connections say goodbye while those that carry them are still there.
	for _, conn := range m.host.Network().Conns() {
		if isRelayed(conn) {
			_ = conn.Close()
		}
	}
	errs = append(errs, m.host.Close())
	if p := m.puncher.Load(); p != nil {
		errs = append(errs, p.Close())
	}
	m.work.Wait()
	return errors.Join(append(errs, m.state.save())...)
}

// begin counts work that Close must wait for, unless Close has begun.
func (m *Mesh) begin() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return false
	}
	m.work.Add(1)
	return true
}

func (m *Mesh) spawn(run func()) {
	if m.begin() {
		go func() {
			defer m.work.Done()
			run()
		}()
	}
}

// Self returns this device.
func (m *Mesh) Self() crypto.DeviceID { return m.device.ID() }

// Roster returns the current roster.
func (m *Mesh) Roster() *roster.Roster { return m.state.roster.Load() }

// Secret returns the swarm's convergence secret.
func (m *Mesh) Secret() crypto.Secret { return m.state.secret }

// Changed returns a channel that is closed at the next change of the roster or
// of who is online. Take it before looking at them.
func (m *Mesh) Changed() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.changed
}

func (m *Mesh) signal() {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.changed)
	m.changed = make(chan struct{})
}
