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

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// maxStreamsPerMember bounds the streams that one member has open to this device.
const maxStreamsPerMember = 128

// Config says who a device is and where it keeps and offers its side of the swarm.
type Config struct {
	Path   string // The file that holds the convergence secret and the roster.
	Device *crypto.Device
	Listen []string // Multiaddrs. None means every interface.
	Log    *slog.Logger
}

// A Mesh is one device's place in its swarm. It is safe for concurrent use.
type Mesh struct {
	// Throttle limits every stream that Open and Handle make.
	Throttle wire.Throttle

	device   *crypto.Device
	log      *slog.Logger
	listenOn []ma.Multiaddr
	host     host.Host
	dht      atomic.Pointer[dht.IpfsDHT]
	state    *state
	door     door
	links    links
	profile  profile

	ctx     context.Context
	stop    context.CancelFunc
	start   sync.Mutex
	started atomic.Bool
	dials   singleflight.Group

	mu      sync.Mutex
	work    sync.WaitGroup
	changed chan struct{}
	greeted map[crypto.DeviceID]bool
	inbound map[crypto.DeviceID]int
	silent  map[crypto.DeviceID]silence
}

// Open reads the device's swarm. It touches no network until Start.
func Open(c Config) (*Mesh, error) {
	listenOn, err := ParseListen(c.Listen)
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
	m := &Mesh{device: c.Device, log: c.Log, listenOn: listenOn, state: state, door: newDoor(), links: newLinks(),
		changed: make(chan struct{}), greeted: map[crypto.DeviceID]bool{}, inbound: map[crypto.DeviceID]int{},
		silent: map[crypto.DeviceID]silence{}}
	m.host, err = newHost(c.Device, gate{onlyLoopback(listenOn), func(d crypto.DeviceID) bool { return m.Roster().Admits(d) }})
	if err != nil {
		return nil, err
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
	if err := m.listen(); err != nil {
		return err
	}
	if err := m.startDHT(); err != nil {
		return err
	}
	m.started.Store(true)
	m.spawn(m.keepSaved)
	m.spawn(m.keepLinked)
	m.spawn(m.keepPresent)
	return m.publishPresence()
}

// Close ends every stream, waits for their handlers, and saves the roster.
func (m *Mesh) Close() error {
	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	var errs []error
	if d := m.dht.Load(); d != nil {
		errs = append(errs, d.Close())
	}
	errs = append(errs, m.host.Close())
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

// A Handler serves one stream from a member. The stream is closed when it
// returns nil and reset otherwise. ctx ends when the mesh closes.
type Handler func(ctx context.Context, from crypto.DeviceID, conn *wire.Conn) error

// Handle serves a protocol to members.
func (m *Mesh) Handle(id protocol.ID, handle Handler) {
	m.host.SetStreamHandler(id, m.membersOnly(func(s network.Stream) {
		from, _ := deviceOf(s.Conn().RemotePeer())
		conn := m.wrap(s)
		if err := handle(m.ctx, from, conn); err != nil {
			m.log.Debug("stream failed", "protocol", id, "member", from, "error", err)
			conn.Reset()
			return
		}
		conn.Close()
	}))
}

// membersOnly is the check in front of every protocol but joining. Streams that
// are already open end with their connection when a member is revoked.
func (m *Mesh) membersOnly(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		from, ok := deviceOf(s.Conn().RemotePeer())
		if !ok || !m.Roster().Admits(from) || !m.begin() {
			_ = s.Reset()
			return
		}
		defer m.work.Done()
		defer m.countInbound(from, -1)
		if m.countInbound(from, +1) > maxStreamsPerMember {
			_ = s.Reset()
			return
		}
		handle(s)
	}
}

func (m *Mesh) countInbound(from crypto.DeviceID, change int) int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.inbound[from] += change
	return m.inbound[from]
}

// Open opens a stream to a member, dialling it if need be. ctx covers only the
// opening. The caller must Close or Reset the stream.
func (m *Mesh) Open(ctx context.Context, to crypto.DeviceID, id protocol.ID) (*wire.Conn, error) {
	if err := m.Connect(ctx, to); err != nil {
		return nil, err
	}
	s, err := newStream(ctx, m.host, peerOf(to), id)
	if err != nil {
		return nil, err
	}
	return m.wrap(s), nil
}

// Call opens a stream for one exchange, which ends early if ctx does.
func (m *Mesh) Call(ctx context.Context, to crypto.DeviceID, id protocol.ID, exchange func(*wire.Conn) error) error {
	conn, err := m.Open(ctx, to, id)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, conn.Reset)()
	if err := exchange(conn); err != nil {
		conn.Reset()
		return err
	}
	conn.Close()
	return nil
}

// wrap keeps the connection manager from trimming a connection that is in use.
func (m *Mesh) wrap(s network.Stream) *wire.Conn {
	remote, tag := s.Conn().RemotePeer(), s.ID()
	m.host.ConnManager().Protect(remote, tag)
	return wire.New(m.ctx, s, &m.Throttle, func() { m.host.ConnManager().Unprotect(remote, tag) })
}
