// Package introduce lets two devices that are both behind routers connect, with the help of
// libp2p nodes outside their swarm.
//
// A daemon reserves a place on some of those nodes' relays, and advertises it in their DHT. A
// caller finds it there, and the two swap their outside addresses over the relay. Then both dial
// at once, which punches through most routers.
//
// All that is done by a libp2p host of its own, which has another key than the device, listens on
// no port, and knows none of the swarm's protocols. So no chunk can go over an introducer's relay,
// and the swarm's DHT never meets theirs.
package introduce

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	p2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/p2p/internal/address"
)

const (
	// Idle connections are trimmed to lowConnections once there are more than highConnections.
	lowConnections, highConnections = 16, 48
	// maxConnections and maxMemory bound what the whole host uses. maxCallers bounds the
	// connections that come in, which can only be through a relay.
	maxConnections, maxCallers, maxMemory = 192, 32, 128 << 20
	// nodeTimeout bounds a dial to an introducer, or one request.
	nodeTimeout = 8 * time.Second

	dhtProtocol = "/ipfs/kad/1.0.0"
)

// Why two devices did not meet.
var (
	ErrNoIntroducer = errors.New("no introducer answered")
	ErrNotFound     = errors.New("the introducers know of no such device that is on")
	ErrNoPunch      = errors.New("the device answered through an introducer, but the routers let no connection through")
)

// Config is what a Client works with.
type Config struct {
	Choice Choice
	Device *crypto.Device
	// LoopbackOnly keeps the client from sending anything off the machine.
	LoopbackOnly bool
	// Socket has the UDP ports of the device's own host, whose outside addresses are swapped.
	Socket *quicreuse.ConnManager
	// Addresses returns where the device's own host listens.
	Addresses func() []ma.Multiaddr
	// Dial connects the device's own host to another device, which is dialling it too.
	Dial func(ctx context.Context, device crypto.DeviceID, addrs []ma.Multiaddr) error
	Log  *slog.Logger
}

// A Client is one device's use of introducers. It is safe for concurrent use.
type Client struct {
	config    Config
	gate      gate
	entrances []peer.AddrInfo
	host      host.Host
	dht       *dht.IpfsDHT
	mirror    *mirror
	adverts   *advertiser

	ctx      context.Context // It ends at Close.
	cancel   context.CancelFunc
	entering singleflight.Group
	calls    *rate.Limiter // Of those that come in.
	serve    sync.Once
	serving  sync.WaitGroup
}

// New makes a client. It sends nothing until it is asked to do something.
func New(config Config) (*Client, error) {
	c := &Client{config: config, gate: newGate(config.Choice, config.LoopbackOnly), calls: rate.NewLimiter(callRate, callBurst)}
	allowed := ma.FilterAddrs(config.Choice.entrances(), func(addr ma.Multiaddr) bool {
		where, id := peer.SplitAddr(addr)
		return c.gate.allowsNode(id, where)
	})
	var err error
	if c.entrances, err = peer.AddrInfosFromP2pAddrs(allowed...); err != nil {
		return nil, err
	}
	if c.host, err = newHost(config.Device, c.gate); err != nil {
		return nil, fmt.Errorf("starting the host for introducers: %w", err)
	}
	c.mirror = &mirror{client: c}
	c.adverts = newAdvertiser(c)
	// The table is filled by lookups. Refreshing it would dial all over the network.
	c.dht, err = dht.New(relayedHost{c.host, c.adverts.addresses}, dht.Mode(dht.ModeClient), dht.DisableAutoRefresh(),
		dht.AddressFilter(func(addrs []ma.Multiaddr) []ma.Multiaddr { return ma.FilterAddrs(addrs, c.gate.allows) }))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting the introducers' DHT: %w", err), c.host.Close())
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.host.Network().Notify(&network.NotifyBundle{ConnectedF: limitCircuit, DisconnectedF: c.adverts.disconnected})
	return c, nil
}

// newHost derives the host's key from the device's. It stays the same, so that an advert
// replaces the one from before a restart.
func newHost(device *crypto.Device, g gate) (host.Host, error) {
	seed := crypto.Hash(slices.Concat([]byte("kith v1 introduce identity"), device.TransportKey().Seed()))
	key, err := p2pcrypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed[:]))
	if err != nil {
		return nil, err
	}
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{Conns: maxConnections, ConnsInbound: maxCallers, StreamsInbound: 256, Memory: maxMemory},
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 4, StreamsInbound: 2 * maxCallers},
	}.Build(rcmgr.InfiniteLimits)
	resources, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), rcmgr.WithMetricsDisabled())
	if err != nil {
		return nil, err
	}
	connections, err := connmgr.NewConnManager(lowConnections, highConnections)
	if err != nil {
		return nil, err
	}
	options := []libp2p.Option{
		libp2p.Identity(key),
		libp2p.UserAgent("kith"),
		libp2p.NoListenAddrs,
		libp2p.EnableRelay(),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Transport(quic.NewTransport),
		libp2p.ConnectionGater(g),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(connections),
		// A node forgets an address soon after a connection ends if identify told it, even though an advert has it too.
		libp2p.AddrsFactory(func([]ma.Multiaddr) []ma.Multiaddr { return nil }),
		libp2p.DisableIdentifyAddressDiscovery(),
		// An outage would make UDP or IPv6 look blocked.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
	}
	if g.loopbackOnly {
		options = append(options, libp2p.MultiaddrResolver(noResolver{}))
	}
	return libp2p.New(options...)
}

// relayedHost has the DHT advertise the host's places on relays.
type relayedHost struct {
	host.Host
	addresses func() []ma.Multiaddr
}

func (h relayedHost) Addrs() []ma.Multiaddr { return h.addresses() }

// limitCircuit ends a relayed connection once a call on it must be over.
func limitCircuit(_ network.Network, conn network.Conn) {
	if _, relayed := address.Relay(conn.RemoteMultiaddr()); relayed {
		time.AfterFunc(circuitLife, func() { _ = conn.Close() })
	}
}

// Choice returns the introducers that the client uses.
func (c *Client) Choice() Choice { return c.config.Choice }

// Close disconnects from the introducers, which ends the reservations.
func (c *Client) Close() error {
	c.cancel()
	c.serve.Do(func() {}) // Nothing starts to serve from now on.
	c.serving.Wait()
	return errors.Join(c.dht.Close(), c.host.Close())
}

// Reconnect is for a machine that has moved or slept, whose connections cannot have survived.
func (c *Client) Reconnect() {
	c.mirror.forget()
	for _, conn := range c.host.Network().Conns() {
		go conn.Close() // Closing a dead one can block.
	}
	c.adverts.wake()
}

// nodesSpeaking returns the introducers that are connected and speak a protocol, the named ones first.
func (c *Client) nodesSpeaking(id protocol.ID) []peer.ID {
	var named, others []peer.ID
	for _, node := range c.host.Network().Peers() {
		speaks, _ := c.host.Peerstore().FirstSupportedProtocol(node, id)
		switch {
		case speaks == "" || c.host.Network().Connectedness(node) != network.Connected:
		case slices.Contains(c.gate.named, node):
			named = append(named, node)
		default:
			others = append(others, node)
		}
	}
	return append(named, others...)
}

// enter makes sure that some node of the DHT is connected. Callers share a try that is under way.
func (c *Client) enter(ctx context.Context) error {
	if c.fillTable() {
		return nil
	}
	select {
	case result := <-c.entering.DoChan("", func() (any, error) { return nil, c.dialEntrances() }):
		return result.Err
	case <-ctx.Done():
		return ErrNoIntroducer
	}
}

// fillTable gives the DHT the nodes that are connected, and reports whether there are any.
func (c *Client) fillTable() bool {
	nodes := c.nodesSpeaking(dhtProtocol)
	for _, node := range nodes {
		_, _ = c.dht.RoutingTable().TryAddPeer(node, true, true) // A full bucket is no loss.
	}
	return len(nodes) > 0
}

// dialEntrances returns once all have answered or failed, or soon after the first has answered.
func (c *Client) dialEntrances() error {
	const othersWait = 500 * time.Millisecond
	ended := make(chan struct{}, len(c.entrances))
	for _, entrance := range c.entrances {
		go func() {
			ctx, cancel := context.WithTimeout(c.ctx, nodeTimeout)
			defer cancel()
			if err := c.host.Connect(network.WithForceDirectDial(ctx, "this sets libp2p's backoff aside"), entrance); err != nil {
				c.config.Log.Debug("an introducer did not answer", "introducer", entrance.ID, "error", err)
			}
			ended <- struct{}{}
		}()
	}
	var enough <-chan time.Time
	for range c.entrances {
		select {
		case <-ended:
		case <-enough:
			return nil
		}
		if c.fillTable() && enough == nil {
			enough = time.After(othersWait)
		}
	}
	if !c.fillTable() {
		return ErrNoIntroducer
	}
	return nil
}
