package mesh

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/address"
)

const (
	// nearRoundTrip is more than Wi-Fi takes, and less than most links between homes.
	nearRoundTrip = 15 * time.Millisecond
	// nearTries allows for a busy processor or a full queue. One quick answer is enough.
	nearTries = 8
	// farFor is how long a member that gave no quick answer is not pinged again.
	farFor = 10 * time.Second
)

// nearness judges which members can be reached without using an uplink.
type nearness struct {
	host     *node
	members  *membership
	networks *localNetworks

	mu    sync.Mutex
	timed map[crypto.DeviceID]timing
}

// A timing is what came of pinging a member over one connection.
type timing struct {
	conn  string
	quick bool
	at    time.Time
}

// Near reports whether a member is connected, and in the same home as this device just now.
// It may take a tenth of a second to find out.
func (m *Mesh) Near(ctx context.Context, device crypto.DeviceID) bool {
	return device == m.Self() || m.streams.nearness.near(ctx, device)
}

// near wants the same link or the same site, which covers a home with several networks. It wants
// a quick answer too, since some VPNs make distant machines look like neighbours, and a
// laptop keeps its site when it travels.
func (n *nearness) near(ctx context.Context, device crypto.DeviceID) bool {
	conn := n.host.directConn(peerOf(device))
	if conn == nil {
		return false
	}
	if address.IP(conn.RemoteMultiaddr()).IsLoopback() {
		return true
	}
	sameSite := n.members.roster().Sites().Distance(n.members.self(), device) == redundancy.Together
	return (sameSite || n.onLAN(conn)) && n.answersQuickly(ctx, device, conn)
}

// onLAN reports whether a connection stays on this machine, or on a network that the machine
// is plugged into. A tunnel is no such network.
func (n *nearness) onLAN(conn network.Conn) bool {
	remote := conn.RemoteMultiaddr()
	networks := n.networks.current()
	if isRelayed(conn) || networks.Outside(remote) {
		return false
	}
	ip := address.IP(remote)
	for _, local := range networks {
		if local.Prefix.Contains(ip.Unmap().WithZone("")) {
			i, err := net.InterfaceByIndex(local.Interface)
			return err == nil && i.Flags&(net.FlagBroadcast|net.FlagLoopback) != 0
		}
	}
	return ip.IsLoopback()
}

func (n *nearness) answersQuickly(ctx context.Context, device crypto.DeviceID, conn network.Conn) bool {
	n.mu.Lock()
	last := n.timed[device]
	n.mu.Unlock()
	if last.conn == conn.ID() && (last.quick || time.Since(last.at) < farFor) {
		return last.quick
	}
	quick := false
	for try := 0; try < nearTries && !quick; try++ {
		pingCtx, cancel := context.WithTimeout(ctx, nearRoundTrip)
		quick = ping(pingCtx, n.host, device) == nil
		cancel()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if ctx.Err() == nil {
		n.timed[device] = timing{conn.ID(), quick, time.Now()}
	}
	return quick
}
