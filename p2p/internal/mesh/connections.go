package mesh

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

const (
	// strangerStay is how long a connection may last without becoming a member's.
	strangerStay = 30 * time.Second
	// Past maxStrangers such connections the oldest goes, so that they cannot crowd members out.
	maxStrangers = 128
)

// connections keeps track of the host's connections: which members are online, which way
// each connection takes, and which members have just failed to answer.
type connections struct {
	host     *node
	tasks    *tasks
	members  *membership
	networks *localNetworks
	changes  *broadcast

	absences absences

	mu      sync.Mutex
	greeted map[crypto.DeviceID]bool
	silent  map[crypto.DeviceID]silence

	pathsMu sync.Mutex
	paths   map[network.Conn]path
}

// A path is what is known of the way that a connection takes.
type path struct {
	source   netip.Addr   // This machine's end, if the path leaves the machine.
	observed ma.Multiaddr // This machine's end, as the other sees it.
	// open says that the path crosses the internet and needed no relay's or introducer's help, so
	// the end that was dialled can be reached from outside its home.
	open bool
	// introduced says that it was punched with an introducer's help.
	introduced bool
}

// A silence is a dial that got no answer at all.
type silence struct {
	until    time.Time
	sequence uint64 // Of the member's presence at the time.
}

func newConnections(host *node, tasks *tasks, members *membership, networks *localNetworks, changes *broadcast) *connections {
	return &connections{host: host, tasks: tasks, members: members, networks: networks, changes: changes,
		greeted: map[crypto.DeviceID]bool{}, silent: map[crypto.DeviceID]silence{}, paths: map[network.Conn]path{}}
}

// online reports whether a member is connected, and one end has greeted the other.
func (c *connections) online(device crypto.DeviceID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.greeted[device] && c.members.roster().Admits(device)
}

// markOnline is for a member that has greeted or been greeted. The caller tells of the change.
func (c *connections) markOnline(device crypto.DeviceID) {
	c.absences.noteOnline(device, c.inAnotherHome(device))
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.host.isConnected(peerOf(device)) {
		c.greeted[device] = true
	}
	delete(c.silent, device)
}

// awaitOnline returns when a member is online, or ctx ends.
func (c *connections) awaitOnline(ctx context.Context, device crypto.DeviceID) {
	for changed := c.changes.next(); !c.online(device) && ctx.Err() == nil; changed = c.changes.next() {
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

// inAnotherHome reports whether a member is connected, and only across the internet or through a relay.
func (c *connections) inAnotherHome(device crypto.DeviceID) bool {
	conns := c.host.Network().ConnsToPeer(peerOf(device))
	networks := c.networks.current()
	near := func(conn network.Conn) bool {
		return !isRelayed(conn) && !networks.InAnotherHome(conn.RemoteMultiaddr())
	}
	return len(conns) > 0 && c.members.roster().Admits(device) && !slices.ContainsFunc(conns, near)
}

// crossHomes reports whether this device and a member in another home have connected with nobody's help.
func (c *connections) crossHomes() bool {
	return slices.ContainsFunc(c.host.Network().Conns(), func(conn network.Conn) bool {
		device, _ := deviceOf(conn.RemotePeer())
		return c.pathOf(conn).open && c.inAnotherHome(device)
	})
}

func (c *connections) markSilent(member roster.Member) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.silent[member.Device] = silence{time.Now().Add(dialTimeout), member.Sequence}
}

// recentlySilent reports whether a dial has just got no answer, and the member has published nothing since.
func (c *connections) recentlySilent(member roster.Member) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.silent[member.Device]
	return time.Now().Before(last.until) && last.sequence == member.Sequence
}

func (c *connections) forgetSilences() {
	c.absences.forgetFailures()
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.silent)
}

func (c *connections) pathOf(conn network.Conn) path {
	c.pathsMu.Lock()
	defer c.pathsMu.Unlock()
	return c.paths[conn]
}

// setObserved records the address from which a peer sees a direct connection come.
func (c *connections) setObserved(conn network.Conn, observed ma.Multiaddr) {
	c.pathsMu.Lock()
	defer c.pathsMu.Unlock()
	if !conn.IsClosed() && !isRelayed(conn) && address.IsDirect(observed) {
		p := c.paths[conn]
		p.observed = observed
		c.paths[conn] = p
	}
}

// observedAddresses returns the public addresses from which members see this device connect.
func (c *connections) observedAddresses() []ma.Multiaddr {
	c.pathsMu.Lock()
	defer c.pathsMu.Unlock()
	var addrs []ma.Multiaddr
	for conn, p := range c.paths {
		if address.IP(p.observed).IsValid() && manet.IsPublicAddr(p.observed) && c.members.admits(conn.RemotePeer()) {
			addrs = append(addrs, p.observed)
		}
	}
	return ma.Unique(addrs)
}

func (c *connections) connected(_ network.Network, conn network.Conn) {
	var p path
	if remote := conn.RemoteMultiaddr(); !isRelayed(conn) && !address.IP(remote).IsLoopback() {
		p.source = address.Source(address.IP(remote))
		device, _ := deviceOf(conn.RemotePeer())
		outside := c.networks.current().Outside(remote)
		p.introduced = outside && address.IsQUIC(remote) && c.host.introduced.has(device)
		p.open = outside && !p.introduced && !slices.ContainsFunc(c.host.Network().ConnsToPeer(conn.RemotePeer()), isRelayed)
	}
	c.pathsMu.Lock()
	p.observed = c.paths[conn].observed
	c.paths[conn] = p
	c.pathsMu.Unlock()
	if !c.members.admits(conn.RemotePeer()) {
		c.limitStrangers(conn)
	}
}

func (c *connections) disconnected(_ network.Network, conn network.Conn) {
	c.pathsMu.Lock()
	delete(c.paths, conn)
	c.pathsMu.Unlock()
	if c.host.directConn(conn.RemotePeer()) == nil {
		c.host.ConnManager().Unprotect(conn.RemotePeer(), relayClientTag)
	}
	device, _ := deviceOf(conn.RemotePeer())
	c.mu.Lock()
	gone := c.greeted[device] && !c.host.isConnected(conn.RemotePeer())
	if gone {
		delete(c.greeted, device)
	}
	c.mu.Unlock()
	if gone {
		c.changes.notify()
	}
}

// limitStrangers closes a stranger's connection unless it soon becomes a member's, and
// the oldest of such connections if there are too many.
func (c *connections) limitStrangers(conn network.Conn) {
	time.AfterFunc(strangerStay, func() {
		if !c.members.admits(conn.RemotePeer()) {
			_ = conn.Close()
		}
	})
	strangers := slices.DeleteFunc(c.host.Network().Conns(), func(other network.Conn) bool { return c.members.admits(other.RemotePeer()) })
	slices.SortFunc(strangers, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	for _, old := range strangers[:max(0, len(strangers)-maxStrangers)] {
		c.hangUp(old)
	}
}

// dropOlder is for a connection on which a member has said hello. A member dials
// only when it has no connection, so those from before its dial are dead at its
// end, as after a move or a crash. libp2p would go on preferring them.
func (c *connections) dropOlder(fresh network.Conn) {
	for _, conn := range c.host.Network().ConnsToPeer(fresh.RemotePeer()) {
		if fresh.Stat().Opened.Sub(conn.Stat().Opened) > dialTimeout {
			c.hangUp(conn)
		}
	}
}

// hangUpFrom closes the connections that leave the machine from an address that is lost.
func (c *connections) hangUpFrom(lost func(source netip.Addr) bool) {
	for _, conn := range c.host.Network().Conns() {
		if source := c.pathOf(conn).source; source.IsValid() && lost(source) {
			c.hangUp(conn)
		}
	}
}

// hangUp closes a connection in the background, since closing a dead one can block.
func (c *connections) hangUp(conn network.Conn) { c.tasks.spawn(func() { _ = conn.Close() }) }
