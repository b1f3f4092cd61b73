package mesh

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/p2p/internal/address"
)

// introducedFor is longer than the punching that follows an introduction.
const introducedFor = 10 * time.Second

// introduced are the devices that an introducer has just put this one in touch with.
type introduced struct {
	mu    sync.Mutex
	since map[crypto.DeviceID]time.Time
}

func (i *introduced) add(device crypto.DeviceID) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.since == nil {
		i.since = map[crypto.DeviceID]time.Time{}
	}
	maps.DeleteFunc(i.since, func(_ crypto.DeviceID, at time.Time) bool { return time.Since(at) > introducedFor })
	i.since[device] = time.Now()
}

func (i *introduced) has(device crypto.DeviceID) bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	return time.Since(i.since[device]) < introducedFor
}

// punchTo connects to a device that is dialling this one at the same moment. Either dial will do.
// The device may be a newcomer, so the gate lets it be dialled.
func (n *node) punchTo(ctx context.Context, device crypto.DeviceID, addrs []ma.Multiaddr) error {
	const lookEvery = 50 * time.Millisecond
	n.introduced.add(device)
	addrs = ma.FilterAddrs(addrs, n.gate.allows)
	for _, addr := range addrs {
		n.knock(addr)
	}
	err := dialDirect(ctx, n, peer.AddrInfo{ID: peerOf(device), Addrs: addrs})
	for n.directConn(peerOf(device)) == nil {
		select {
		case <-time.After(lookEvery):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
	return nil
}

// knock sends one byte, which has this home's router let the other's dial in. A dial is
// not enough: libp2p sends nothing if the address has just failed, or if it still has a
// connection from before the other moved or crashed.
func (n *node) knock(addr ma.Multiaddr) {
	if !address.IsQUIC(addr) || !address.IP(addr).IsValid() {
		return
	}
	to, _, err := quicreuse.FromQuicMultiaddr(addr)
	if err != nil {
		return
	}
	network, _, _ := manet.DialArgs(addr) // It has just been read.
	if socket, err := n.socket.TransportForDial(network, to); err == nil {
		_, _ = socket.WriteTo([]byte{0}, to) // If it cannot be sent, the punch fails.
		socket.DecreaseCount()
	}
}
