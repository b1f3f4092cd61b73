package mesh

import (
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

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

// allows reports whether an address may be dialled. A loopback-only device refuses names
// too, as resolving one is traffic. A relayed address may name only its relay, because
// the dial to that relay is checked separately.
func (g gate) allows(addr ma.Multiaddr) bool {
	if _, relayed := address.Relay(addr); relayed {
		return len(addr) == 2
	}
	return address.IsDirect(addr) && (!g.loopbackOnly || address.IP(addr).IsLoopback())
}

// dialable returns the addresses at which to dial a member. It leaves out private QUIC
// addresses where there is TCP as well, because TCP says at once that nothing listens.
func (g gate) dialable(member roster.Member) []ma.Multiaddr {
	addrs := ma.FilterAddrs(directAddresses(member), g.allows)
	return ma.FilterAddrs(addrs, func(a ma.Multiaddr) bool { return manet.IsPublicAddr(a) || !address.HasTCPTwin(a, addrs) })
}

func (gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (gate) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	_, ok := deviceOf(p)
	return ok
}

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
