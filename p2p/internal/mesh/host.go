package mesh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	p2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/transport"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/address"
	"kith/p2p/internal/wire"
)

const (
	// Idle connections are trimmed to lowConnections once there are more than
	// highConnections. One is not idle until it is connectionGrace old.
	lowConnections, highConnections = 64, 96
	connectionGrace                 = 20 * time.Second
	maxInboundConnections           = 1024
	// connectionsPerAddress lets a whole home lab in from behind one router.
	connectionsPerAddress = 256
	// streamWindow fills 40 MB/s at 100 ms with one stream.
	streamWindow = 4 << 20
	// windowMemory bounds what all streams' windows hold together.
	windowMemory = 1 << 30
	// A connection that is quiet for keepAliveEvery is pinged. It ends if that, or any
	// write, takes connectionPatience.
	keepAliveEvery, connectionPatience = 10 * time.Second, 30 * time.Second
	// headStart is how long the preferred transport is dialled alone.
	headStart = 300 * time.Millisecond
)

// A node is a libp2p host, with the parts of it that relaying and hole punching need.
type node struct {
	host.Host
	upgrader transport.Upgrader
	identify identify.IDService
	socket   *quicreuse.ConnManager // It has the UDP ports.
	gate     gate

	introduced introduced
}

func newHost(device *crypto.Device, g gate) (*node, error) {
	key, err := p2pcrypto.UnmarshalEd25519PrivateKey(device.TransportKey())
	if err != nil {
		return nil, err
	}
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	connections, err := connmgr.NewConnManager(lowConnections, highConnections, connmgr.WithGracePeriod(connectionGrace))
	if err != nil {
		return nil, err
	}
	muxer := *yamux.DefaultTransport
	muxer.MaxStreamWindowSize = streamWindow
	muxer.KeepAliveInterval = keepAliveEvery
	muxer.ConnectionWriteTimeout = connectionPatience
	n := new(node)
	n.gate = gate{g.loopbackOnly, func(d crypto.DeviceID) bool { return g.mayDial(d) || n.introduced.has(d) }}
	n.Host, err = libp2p.New(
		libp2p.Identity(key),
		libp2p.UserAgent("kith"),
		libp2p.NoListenAddrs,
		libp2p.Transport(func(upgrader transport.Upgrader) (*tcp.TcpTransport, error) {
			n.upgrader = upgrader
			// With port reuse, two homes on one machine would silently share a port.
			return tcp.NewTCPTransport(upgrader, resources, nil, tcp.DisableReuseport())
		}),
		libp2p.Transport(func(socket *quicreuse.ConnManager) (transport.Transport, error) {
			n.socket = socket
			return quic.NewTransport(key, socket, nil, n.gate, resources)
		}),
		libp2p.Security(tls.ID, tls.New),
		libp2p.Muxer(yamux.ID, &muxer),
		libp2p.SwarmOpts(swarm.WithDialRanker(rankDials)),
		libp2p.ConnectionGater(n.gate),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(connections),
		// Identify answers anyone, so it tells no address. Members have the roster.
		libp2p.AddrsFactory(func([]ma.Multiaddr) []ma.Multiaddr { return nil }),
		libp2p.DisableIdentifyAddressDiscovery(),
		// Members that are switched off would make UDP or IPv6 look blocked.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableRelay(), // Open adds it, behind the membership check.
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
	)
	if err != nil {
		return nil, err
	}
	n.identify = n.Host.(interface{ IDService() identify.IDService }).IDService()
	return n, nil
}

func newResourceManager() (network.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:    rcmgr.ResourceLimits{ConnsInbound: maxInboundConnections, Memory: windowMemory},
		Transient: rcmgr.ResourceLimits{ConnsInbound: 256, StreamsInbound: 1024},
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 8, StreamsInbound: 2 * maxStreamsPerMember,
			Memory: windowMemory / 8},
	}.Build(rcmgr.InfiniteLimits)
	perAddress := func(bits int) []rcmgr.ConnLimitPerSubnet {
		return []rcmgr.ConnLimitPerSubnet{{PrefixLength: bits, ConnCount: connectionsPerAddress}}
	}
	perSecond := func(bits int) []rate.SubnetLimit {
		return []rate.SubnetLimit{{PrefixLength: bits, Limit: rate.Limit{RPS: 50, Burst: 2 * connectionsPerAddress}}}
	}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(perAddress(32), perAddress(56)),
		rcmgr.WithConnRateLimiters(&rate.Limiter{SubnetRateLimiter: rate.SubnetLimiter{
			IPv4SubnetLimits: perSecond(32), IPv6SubnetLimits: perSecond(56), GracePeriod: time.Minute}}))
}

// rankDials prefers TCP at home, where it is about three times faster, and QUIC
// across the internet, where it shows a NAT's outside port and can punch holes.
func rankDials(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		ranked[i].Addr = addr
		switch public := manet.IsPublicAddr(addr); {
		case address.IsTCP(addr) && !public:
		case address.IsQUIC(addr) && public:
			ranked[i].Delay = headStart / 10
		default:
			ranked[i].Delay = headStart
		}
	}
	return ranked
}

// peerOf cannot fail: any 32 bytes have the form of an Ed25519 key.
func peerOf(device crypto.DeviceID) peer.ID {
	key, _ := p2pcrypto.UnmarshalEd25519PublicKey(device[:])
	id, _ := peer.IDFromPublicKey(key)
	return id
}

func deviceOf(p peer.ID) (crypto.DeviceID, bool) {
	key, err := p.ExtractPublicKey()
	if err != nil || key.Type() != p2pcrypto.Ed25519 {
		return crypto.DeviceID{}, false
	}
	raw, err := key.Raw()
	if err != nil {
		return crypto.DeviceID{}, false
	}
	return crypto.DeviceID(raw), true
}

func newStream(ctx context.Context, h host.Host, to peer.ID, id protocol.ID) (network.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, wire.DefaultPatience)
	defer cancel()
	s, err := h.NewStream(network.WithNoDial(ctx, "the caller dials"), to, id)
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
		return nil, fault.Mark(fault.Incompatible, fmt.Errorf("it does not speak %s: upgrade kith on both machines", id))
	}
	return s, err
}

func isRelayed(conn network.Conn) bool {
	_, relayed := address.Relay(conn.RemoteMultiaddr())
	return relayed
}

// directConn returns nil if there is no direct connection to a peer.
func (n *node) directConn(p peer.ID) network.Conn {
	for _, conn := range slices.Backward(n.Network().ConnsToPeer(p)) {
		if !isRelayed(conn) && !conn.IsClosed() {
			return conn
		}
	}
	return nil
}

func (n *node) isConnected(p peer.ID) bool { return len(n.Network().ConnsToPeer(p)) > 0 }

// superseded reports whether a connection is relayed, and a direct one has been made since.
func (n *node) superseded(conn network.Conn) bool {
	return isRelayed(conn) && n.directConn(conn.RemotePeer()) != nil
}
