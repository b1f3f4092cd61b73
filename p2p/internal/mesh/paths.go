package mesh

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
)

const (
	// strangerStay is how long a connection may last without becoming a member's.
	strangerStay = 30 * time.Second
	// Past maxStrangers such connections the oldest goes, so that they cannot crowd members out.
	maxStrangers = 128
)

// A path is what is known of the way that a connection takes.
type path struct {
	source   netip.Addr   // This machine's end, if the path leaves the machine.
	observed ma.Multiaddr // This machine's end, as the other sees it.
	// open says that the path crosses the internet and needed no relay's help, so
	// the end that was dialled can be reached from outside its home.
	open bool
}

type paths struct {
	sync.Mutex
	of map[network.Conn]path
}

func (p *paths) get(conn network.Conn) path {
	p.Lock()
	defer p.Unlock()
	return p.of[conn]
}

func isRelayed(conn network.Conn) bool {
	_, relayed := address.Relay(conn.RemoteMultiaddr())
	return relayed
}

// directConn returns nil if there is no direct connection to a peer.
func (m *Mesh) directConn(p peer.ID) network.Conn {
	for _, conn := range slices.Backward(m.host.Network().ConnsToPeer(p)) {
		if !isRelayed(conn) && !conn.IsClosed() {
			return conn
		}
	}
	return nil
}

func (m *Mesh) isConnected(p peer.ID) bool { return len(m.host.Network().ConnsToPeer(p)) > 0 }

// superseded reports whether a connection is relayed, and a direct one has been made since.
func (m *Mesh) superseded(conn network.Conn) bool {
	return isRelayed(conn) && m.directConn(conn.RemotePeer()) != nil
}

// Online reports whether this device is connected to a member just now.
func (m *Mesh) Online(device crypto.DeviceID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.greeted[device] && m.Roster().Admits(device)
}

// markGreeted records that both ends know each other as members.
func (m *Mesh) markGreeted(device crypto.DeviceID) {
	m.mu.Lock()
	if m.isConnected(peerOf(device)) {
		m.greeted[device] = true
	}
	delete(m.silent, device)
	m.mu.Unlock()
	m.enterInDHT(peerOf(device))
	m.signal()
}

func (m *Mesh) connected(_ network.Network, conn network.Conn) {
	var p path
	if remote := conn.RemoteMultiaddr(); !isRelayed(conn) && !address.IP(remote).IsLoopback() {
		p.source = address.Source(address.IP(remote))
		p.open = m.networks().Outside(remote) && !slices.ContainsFunc(m.host.Network().ConnsToPeer(conn.RemotePeer()), isRelayed)
	}
	m.paths.Lock()
	p.observed = m.paths.of[conn].observed
	m.paths.of[conn] = p
	m.paths.Unlock()
	if !m.admits(conn.RemotePeer()) {
		m.tolerate(conn)
	}
}

// tolerate gives a stranger's connection time to say hello.
func (m *Mesh) tolerate(conn network.Conn) {
	time.AfterFunc(strangerStay, func() {
		if !m.admits(conn.RemotePeer()) {
			_ = conn.Close()
		}
	})
	strangers := slices.DeleteFunc(m.host.Network().Conns(), func(c network.Conn) bool { return m.admits(c.RemotePeer()) })
	slices.SortFunc(strangers, func(a, b network.Conn) int { return a.Stat().Opened.Compare(b.Stat().Opened) })
	for _, old := range strangers[:max(0, len(strangers)-maxStrangers)] {
		m.hangUp(old)
	}
}

func (m *Mesh) disconnected(_ network.Network, conn network.Conn) {
	m.paths.Lock()
	delete(m.paths.of, conn)
	m.paths.Unlock()
	if m.directConn(conn.RemotePeer()) == nil {
		m.host.ConnManager().Unprotect(conn.RemotePeer(), relayClientTag)
	}
	device, _ := deviceOf(conn.RemotePeer())
	m.mu.Lock()
	gone := m.greeted[device] && !m.isConnected(conn.RemotePeer())
	if gone {
		delete(m.greeted, device)
	}
	m.mu.Unlock()
	if gone {
		m.signal()
	}
}

// dropOlder is for a connection on which a member has said hello. A member dials
// only when it has no connection, so those from before its dial are dead at its
// end, as after a move or a crash. libp2p would go on preferring them.
func (m *Mesh) dropOlder(fresh network.Conn) {
	for _, conn := range m.host.Network().ConnsToPeer(fresh.RemotePeer()) {
		if fresh.Stat().Opened.Sub(conn.Stat().Opened) > dialTimeout {
			m.hangUp(conn)
		}
	}
}

// hangUp does not wait, as closing a dead connection can.
func (m *Mesh) hangUp(conn network.Conn) { m.spawn(func() { _ = conn.Close() }) }
