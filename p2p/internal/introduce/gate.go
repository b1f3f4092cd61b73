package introduce

import (
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/address"
)

// A gate decides which of the addresses that strangers tell of are dialled.
type gate struct {
	loopbackOnly bool
	// private lets addresses be dialled that the internet does not route. Without it, a
	// stranger could have this device dial all over its home.
	private bool
	// named are the nodes that the user named, whose names may resolve to any address.
	named []peer.ID
}

func newGate(choice Choice, loopbackOnly bool) gate {
	g := gate{loopbackOnly: loopbackOnly}
	for _, addr := range choice.named {
		where, id := peer.SplitAddr(addr)
		g.named = append(g.named, id)
		g.private = g.private || !manet.IsPublicAddr(where)
	}
	return g
}

// allows judges a node's address, or a relayed one by its relay's.
func (g gate) allows(addr ma.Multiaddr) bool {
	id, relayed := address.Relay(addr)
	if relayed {
		addr = addr[:len(addr)-2]
	}
	return g.allowsNode(id, addr)
}

func (g gate) allowsNode(id peer.ID, addr ma.Multiaddr) bool {
	switch {
	case g.loopbackOnly:
		return address.IsDirect(addr) && address.IP(addr).IsLoopback()
	case !address.IsDirect(addr) && !isList(addr):
		return false
	}
	return g.private || manet.IsPublicAddr(addr) || slices.Contains(g.named, id)
}

func (g gate) InterceptAddrDial(p peer.ID, addr ma.Multiaddr) bool {
	return g.allows(addr) || g.allowsNode(p, addr)
}

func (gate) InterceptPeerDial(peer.ID) bool { return true }

func (gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

// noResolver is for a device that listens only on loopback. libp2p resolves a name before it asks the gate.
type noResolver struct{}

var errNoNames = errors.New("a device that listens only on loopback resolves no name")

func (noResolver) ResolveDNSAddr(context.Context, peer.ID, ma.Multiaddr, int, int) ([]ma.Multiaddr, error) {
	return nil, errNoNames
}

func (noResolver) ResolveDNSComponent(_ context.Context, addr ma.Multiaddr, _ int) ([]ma.Multiaddr, error) {
	if !address.IP(addr).IsValid() {
		return nil, errNoNames
	}
	return []ma.Multiaddr{addr}, nil
}
