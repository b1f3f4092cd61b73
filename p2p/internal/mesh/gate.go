package mesh

import (
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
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

// allows leaves out names too on a loopback-only device, as resolving one is traffic.
// The dial to a relay passes the gate by itself.
func (g gate) allows(addr ma.Multiaddr) bool {
	if _, relayed := address.Relay(addr); relayed {
		return len(addr) == 2
	}
	return address.IsDirect(addr) && (!g.loopbackOnly || address.IP(addr).IsLoopback())
}

func (gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (gate) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	_, ok := deviceOf(p)
	return ok
}

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

func (m *Mesh) admits(p peer.ID) bool {
	device, ok := deviceOf(p)
	return ok && m.Roster().Admits(device)
}

// membersOnly is the check in front of every protocol but joining. Streams that
// are already open end with their connection when a member is revoked.
func (m *Mesh) membersOnly(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if !m.admits(s.Conn().RemotePeer()) || !m.begin() {
			_ = s.Reset()
			return
		}
		defer m.work.Done()
		from, _ := deviceOf(s.Conn().RemotePeer())
		share := m.shareOf(from)
		defer share.streams.Add(-1)
		if share.streams.Add(1) > maxStreamsPerMember || share.opening.Wait(m.ctx) != nil {
			_ = s.Reset()
			return
		}
		handle(s)
	}
}

// memberHost puts the membership check in front of the handlers of libp2p's own
// services: the DHT, both ends of relaying, and hole punching.
type memberHost struct {
	host.Host
	m *Mesh
}

func (h memberHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.m.membersOnly(handle))
}
