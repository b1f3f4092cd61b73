// Package mesh connects a device to the members of its swarm and to nobody else.
// It keeps the roster in step, admits newcomers, keeps a bounded set of neighbour
// links, and offers member-only streams to the protocols above it.
//
// A Mesh only builds the parts below, starts and stops them, and passes calls on.
// Each part has its own state and lock, and is given the other parts that it uses.
//
// Membership and joining:
//
//   - membership holds the roster, and is the only way to change it.
//   - guard turns strangers away from every protocol but joining.
//   - greeter speaks the join protocol, and inviter makes invitations.
//   - presence publishes this device's own entry.
//   - residence knows whether the device is at home, and locator who lives with it.
//
// Reaching a member:
//
//   - listener opens the ports, and localNetworks knows the machine's interfaces.
//   - connections knows who is online, dialer connects, and streams opens streams.
//   - pulses notices a member that hangs, and nearness one that is in the same home.
//   - relayServer relays for others, and reserver finds relays for this device.
//   - puncher replaces relayed connections by direct ones.
//   - directory is the DHT, lanFinder is mDNS, and portMapper talks to the router.
//   - introducers asks nodes outside the swarm for help, and connector uses an address that the user gives.
//   - watcher notices a change of network, reachTester tries the ways in, and doctor reports on all of these.
//
// Gossip and neighbours:
//
//   - gossip exchanges rosters, and links keeps the neighbours.
package mesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/wire"
)

// Config says who a device is and where it keeps and offers its side of the swarm.
type Config struct {
	Path      string // The file that holds the convergence secret and the roster.
	DiaryPath string // The file that says on which networks the machine has been.
	Device    *crypto.Device
	Listen    []string // Multiaddrs. None means every interface.
	Log       *slog.Logger
	// Introducers are for Join and Recover. A Mesh gets them by SetIntroducers.
	Introducers introduce.Choice
}

// A Mesh is one device's place in its swarm. It is safe for concurrent use.
type Mesh struct {
	// Throttle limits every stream that Open and Handle make, and all that is relayed.
	Throttle *wire.Throttle

	host    *node
	tasks   *tasks
	changes *broadcast // Of the roster, and of who is online.

	members  *membership
	greeter  *greeter
	presence *presence
	locator  *locator

	networks    *localNetworks
	listener    *listener
	conns       *connections
	dialer      *dialer
	streams     *streams
	directory   *directory
	relay       *relayServer
	puncher     *puncher
	portMapper  *portMapper
	introducers *introducers
	reach       *reachTester

	gossip *gossip
	links  *links

	log *slog.Logger

	starting sync.Mutex // It is held while parts start, and guards started.
	started  bool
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
	if _, ok := state.roster.Load().Member(c.Device.ID()); !ok {
		return nil, fmt.Errorf("%s does not list this device: run `kith recover`", c.Path)
	}
	isMember := func(d crypto.DeviceID) bool { return state.roster.Load().Admits(d) }
	host, err := newHost(c.Device, gate{loopbackOnly: address.OnlyLoopback(listenOn), mayDial: isMember})
	if err != nil {
		return nil, err
	}
	m, guarded := assemble(c, host, state, listenOn)
	if err := client.AddTransport(guarded, host.upgrader); err != nil {
		m.tasks.stop()
		return nil, errors.Join(err, host.Close())
	}
	host.Network().Notify(&network.NotifyBundle{ConnectedF: m.conns.connected, DisconnectedF: m.conns.disconnected})
	host.SetStreamHandler(joinProtocol, m.greeter.answerHello)
	m.Handle(rosterProtocol, m.gossip.answerSync)
	m.Handle(siteProtocol, m.locator.answer)
	m.Handle(linkProtocol, m.links.accept)
	m.Handle(reachProtocol, m.reach.answer)
	return m, nil
}

// assemble builds each part from those before it. It also returns the host as libp2p's
// own services must see it, with the membership check in front of their handlers.
func assemble(c Config, host *node, state *state, listenOn []ma.Multiaddr) (*Mesh, memberHost) {
	m := &Mesh{Throttle: new(wire.Throttle), host: host, tasks: newTasks(), changes: new(broadcast), log: c.Log}
	m.members = &membership{device: c.Device, state: state, network: host.Network(), changes: m.changes, log: c.Log}
	guard := &guard{tasks: m.tasks, members: m.members, quotas: map[crypto.DeviceID]*quota{}}
	guarded := memberHost{host, guard}

	m.networks = &localNetworks{tasks: m.tasks, loopbackOnly: host.gate.loopbackOnly}
	m.listener = &listener{network: host.Network(), state: state, networks: m.networks, listenOn: listenOn, bound: map[string]uint16{}}
	m.presence = newPresence(m.tasks, m.members, m.listener, c.Log)
	m.portMapper = &portMapper{tasks: m.tasks, listener: m.listener, presence: m.presence}
	m.conns = newConnections(host, m.tasks, m.members, m.networks, m.changes)
	m.directory = &directory{host: guarded, gate: host.gate, members: m.members}
	m.relay = &relayServer{host: guarded, tasks: m.tasks, members: m.members, throttle: m.Throttle}
	m.greeter = &greeter{host: host, tasks: m.tasks, members: m.members, guard: guard, conns: m.conns,
		directory: m.directory, changes: m.changes, log: c.Log, strangers: newStrangerLimit()}
	m.introducers = &introducers{host: host, tasks: m.tasks, members: m.members, conns: m.conns, log: c.Log, meets: make(chan struct{}, meetsAtOnce)}
	m.dialer = &dialer{host: host, tasks: m.tasks, members: m.members, conns: m.conns, introducers: m.introducers,
		greet: m.greeter.greet, ensureStarted: m.Start, log: c.Log}
	m.streams = &streams{host: host, tasks: m.tasks, guard: guard, dialer: m.dialer, throttle: m.Throttle, log: c.Log,
		opened: time.Now(), heard: map[crypto.DeviceID]*atomic.Int64{}}
	m.streams.pulses = &pulses{host: host, tasks: m.tasks, members: m.members, dialer: m.dialer, byMember: map[crypto.DeviceID]*pulse{}}
	m.streams.nearness = &nearness{host: host, members: m.members, networks: m.networks, timed: map[crypto.DeviceID]timing{}}
	m.reach = &reachTester{host: host, members: m.members, conns: m.conns, streams: m.streams, tries: rate.NewLimiter(reachRate, reachBurst)}

	m.gossip = &gossip{tasks: m.tasks, members: m.members, streams: m.streams, log: c.Log}
	m.locator = &locator{gossip: m.gossip, host: host, tasks: m.tasks, members: m.members, conns: m.conns, streams: m.streams, presence: m.presence,
		changes: m.changes, tried: map[crypto.DeviceID]attempt{},
		residence: &residence{networks: m.networks, conns: m.conns, presence: m.presence, path: c.DiaryPath, log: c.Log}}
	m.links = &links{tasks: m.tasks, members: m.members, conns: m.conns, streams: m.streams, gossip: m.gossip,
		directory: m.directory, changes: m.changes, lookUps: rate.NewLimiter(rate.Every(lookUpEvery), 1),
		open: map[*wire.Conn]linkEnd{}, dialing: map[crypto.DeviceID]bool{}, retries: map[crypto.DeviceID]retry{}}
	m.puncher = &puncher{host: host, guarded: guarded, tasks: m.tasks, members: m.members, conns: m.conns,
		listener: m.listener, moveLinks: m.links.moveOffRelays, log: c.Log}
	return m, guarded
}

// Start listens, and from then on keeps finding members. Calling it again does nothing.
func (m *Mesh) Start() error {
	m.starting.Lock()
	defer m.starting.Unlock()
	if m.started {
		return nil
	}
	if err := m.tasks.ctx.Err(); err != nil {
		return err
	}
	m.networks.set(m.networks.read())
	for _, start := range []func() error{m.listener.listen, m.directory.start, m.puncher.start} {
		if err := start(); err != nil {
			return err
		}
	}
	m.started = true
	err := m.presence.start() // It goes before the loops, so that the first hello carries it.

	watcher := &watcher{tasks: m.tasks, networks: m.networks, conns: m.conns, presence: m.presence, links: m.links,
		portMapper: m.portMapper, introducers: m.introducers, log: m.log}
	reserver := &reserver{host: m.host, tasks: m.tasks, members: m.members, conns: m.conns, dialer: m.dialer, presence: m.presence,
		changes: m.changes, log: m.log, held: map[network.Conn]time.Time{}, refused: map[network.Conn]time.Time{}}
	m.tasks.spawn(func() { m.members.keepSaved(m.tasks) })
	m.tasks.spawn(m.links.run)
	m.tasks.spawn(watcher.run)
	m.tasks.spawn(m.locator.run)
	m.tasks.spawn(reserver.run)
	return err
}

// StartServing is Start for a daemon, which also relays for members, answers on
// the local network and through introducers, and has its router forward its ports.
func (m *Mesh) StartServing() error {
	if err := m.Start(); err != nil {
		return err
	}
	m.starting.Lock()
	defer m.starting.Unlock()
	if m.relay.running() {
		return nil
	}
	if err := m.relay.start(); err != nil {
		return err
	}
	m.introducers.startServing()
	if m.host.gate.loopbackOnly {
		return nil
	}
	finder := &lanFinder{host: m.host, tasks: m.tasks, members: m.members, conns: m.conns, listener: m.listener, gossip: m.gossip, links: m.links}
	for _, run := range []func(context.Context, address.Networks){finder.answer, finder.search} {
		m.tasks.spawn(func() { m.networks.restartOnChange(run) })
	}
	m.tasks.spawn(m.portMapper.run)
	return nil
}

// Close ends every stream, waits for their handlers, and saves the roster.
func (m *Mesh) Close() error {
	m.starting.Lock()
	m.tasks.stop()
	m.starting.Unlock()
	errs := []error{m.introducers.close(), m.directory.close(), m.relay.close()}
	// Relayed connections say goodbye while those that carry them are still there.
	for _, conn := range m.host.Network().Conns() {
		if isRelayed(conn) {
			_ = conn.Close()
		}
	}
	errs = append(errs, m.host.Close(), m.puncher.close())
	m.tasks.wait()
	return errors.Join(append(errs, m.members.state.save())...)
}
