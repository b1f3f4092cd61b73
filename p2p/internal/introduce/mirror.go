package introduce

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"time"

	p2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify/pb"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-msgio/pbio"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"kith/p2p/internal/address"
)

const (
	// A router may forget an idle UDP port after 30 s, so an answer is believed for less.
	mirrorLife    = 20 * time.Second
	mirrorTimeout = 3 * time.Second
	// mirrorsAsked is how many introducers are asked. It takes two to show that a router varies the port.
	mirrorsAsked    = 3
	maxIdentifySize = 8 << 10
)

// A mirror finds out from which addresses the device's own UDP port is seen outside its home.
// It asks on new connections, since an old one goes on telling of the address that it began with.
type mirror struct {
	client *Client

	asking sync.Mutex
	mu     sync.Mutex
	last   reflection
	asked  time.Time
}

// A reflection is what the introducers saw, without repeats.
type reflection []ma.Multiaddr

// varies reports whether the router gave each introducer another port, which defeats punching.
func (r reflection) varies() bool {
	for i, addr := range r {
		if slices.ContainsFunc(r[:i], func(other ma.Multiaddr) bool { return address.IP(other) == address.IP(addr) }) {
			return true
		}
	}
	return false
}

func (m *mirror) forget() { m.remember(nil) }

func (m *mirror) remember(seen reflection) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.last = seen
	m.asked = time.Now()
}

func (m *mirror) recent() reflection {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.asked) > mirrorLife {
		return nil
	}
	return m.last
}

// look returns nothing if no introducer can be reached over UDP.
func (m *mirror) look(ctx context.Context) reflection {
	m.asking.Lock()
	defer m.asking.Unlock()
	if seen := m.recent(); len(seen) > 0 {
		return seen
	}
	ctx, cancel := context.WithTimeout(ctx, mirrorTimeout)
	defer cancel()
	nodes := m.nodes()
	answers := make(chan ma.Multiaddr, len(nodes))
	for _, node := range nodes {
		go func() {
			addr, err := m.ask(ctx, node)
			if err != nil {
				m.client.config.Log.Debug("an introducer did not tell this device's address", "introducer", node.ID, "error", err)
			}
			answers <- addr
		}()
	}
	var seen reflection
	for range nodes {
		if addr := <-answers; address.IsQUIC(addr) && address.IP(addr).IsValid() && !ma.Contains(seen, addr) {
			seen = append(seen, addr)
		}
	}
	m.remember(seen)
	return seen
}

// nodes picks connected introducers, each with one QUIC address. That is IPv4 if it can be, since
// a device knows its own IPv6 addresses.
func (m *mirror) nodes() []peer.AddrInfo {
	c := m.client
	var nodes []peer.AddrInfo
	for _, node := range c.nodesSpeaking(identify.ID) {
		var addrs []ma.Multiaddr
		for _, conn := range c.host.Network().ConnsToPeer(node) {
			addrs = append(addrs, conn.RemoteMultiaddr())
		}
		addrs = ma.FilterAddrs(append(addrs, c.host.Peerstore().Addrs(node)...), address.IsQUIC, func(addr ma.Multiaddr) bool {
			return address.IP(addr).IsValid() && c.gate.allowsNode(node, addr)
		})
		if len(addrs) > 0 && len(nodes) < mirrorsAsked {
			first4 := slices.IndexFunc(addrs, func(addr ma.Multiaddr) bool { return address.IP(addr).Is4() })
			nodes = append(nodes, peer.AddrInfo{ID: node, Addrs: addrs[max(first4, 0):][:1]})
		}
	}
	return nodes
}

// ask connects from the device's own port, under a key that is used once, and reads libp2p's identify.
func (m *mirror) ask(ctx context.Context, node peer.AddrInfo) (ma.Multiaddr, error) {
	key, _, err := p2pcrypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	transport, err := quic.NewTransport(key, m.client.config.Socket, nil, nil, nil)
	if err != nil {
		return nil, err
	}
	conn, err := transport.Dial(ctx, node.Addrs[0], node.ID)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	stream, err := conn.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	if err := multistream.SelectProtoOrFail(identify.ID, stream); err != nil {
		return nil, err
	}
	var told pb.Identify
	if err := pbio.NewDelimitedReader(stream, maxIdentifySize).ReadMsg(&told); err != nil {
		return nil, err
	}
	return ma.NewMultiaddrBytes(told.ObservedAddr)
}
