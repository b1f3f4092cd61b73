package mesh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/control"
	p2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	// Idle connections are trimmed to lowConnections once there are more than highConnections.
	lowConnections, highConnections = 96, 128
	maxInboundConnections           = 1024
	// connectionsPerAddress lets a whole home lab in from behind one router.
	connectionsPerAddress = 256
	// streamWindow fills 40 MB/s at 100 ms with one stream.
	streamWindow = 4 << 20
	// windowMemory bounds what all streams' windows hold together.
	windowMemory = 1 << 30
)

func newHost(device *crypto.Device, g gate) (host.Host, error) {
	key, err := p2pcrypto.UnmarshalEd25519PrivateKey(device.TransportKey())
	if err != nil {
		return nil, err
	}
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	connections, err := connmgr.NewConnManager(lowConnections, highConnections)
	if err != nil {
		return nil, err
	}
	muxer := *yamux.DefaultTransport
	muxer.MaxStreamWindowSize = streamWindow
	muxer.ConnectionWriteTimeout = wire.DefaultPatience // A slow link is not a dead one.
	return libp2p.New(
		libp2p.Identity(key),
		libp2p.UserAgent("kith"),
		libp2p.NoListenAddrs,
		// With port reuse, two homes on one machine would silently share a port.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Transport(quic.NewTransport),
		libp2p.Security(tls.ID, tls.New),
		libp2p.Muxer(yamux.ID, &muxer),
		libp2p.DialRanker(tcpFirst),
		libp2p.ConnectionGater(g),
		libp2p.ResourceManager(resources),
		libp2p.ConnectionManager(connections),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
	)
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

// tcpFirst gives TCP a head start, as it is about three times faster on a fast link.
func tcpFirst(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		ranked[i].Addr = addr
		if _, err := addr.ValueForProtocol(ma.P_TCP); err != nil {
			ranked[i].Delay = 300 * time.Millisecond
		}
	}
	return ranked
}

// A gate decides what is dialled. Anyone may connect, since a newcomer must be
// able to; each protocol then checks who it is talking to.
type gate struct {
	loopbackOnly bool
	mayDial      func(crypto.DeviceID) bool
}

func (g gate) InterceptPeerDial(p peer.ID) bool {
	device, ok := deviceOf(p)
	return ok && g.mayDial(device)
}

func (g gate) InterceptAddrDial(_ peer.ID, addr ma.Multiaddr) bool { return g.allows(addr) }

func (g gate) allows(addr ma.Multiaddr) bool { return !g.loopbackOnly || manet.IsIPLoopback(addr) }

func (gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (gate) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	_, ok := deviceOf(p)
	return ok
}

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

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
		return nil, fmt.Errorf("it does not speak %s: upgrade kith on both machines", id)
	}
	return s, err
}
