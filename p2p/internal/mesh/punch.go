package mesh

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/address"
)

// libp2p punches holes once, when a relayed connection comes in. The loop here
// tries again, and moves traffic over once there is a direct connection.
const (
	punchTimeout           = 5 * time.Second
	firstPunch, lastPunch  = 2 * time.Second, 30 * time.Minute
	maxPunchAddresses      = 8
	punchCheck, punchesDue = time.Second, 8 // At most punchesDue start at each check.
)

func (m *Mesh) startPunching() error {
	identified, err := m.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	// The service does nothing until it has some address. punchAddresses gives the real ones.
	some := func() []ma.Multiaddr { return []ma.Multiaddr{manet.IP4Loopback} }
	service, err := holepunch.NewService(memberHost{m.host, m}, m.host.identify, some,
		holepunch.WithAddrFilter(punchAddresses{m}), holepunch.DirectDialTimeout(punchTimeout))
	if err != nil {
		_ = identified.Close()
		return fmt.Errorf("starting hole punching: %w", err)
	}
	m.puncher.Store(service)
	m.spawn(func() { m.noteObserved(identified) })
	m.spawn(m.keepDirect)
	return nil
}

// noteObserved records how each peer sees this device: beyond a NAT, that is the
// address to punch from.
func (m *Mesh) noteObserved(identified event.Subscription) {
	defer identified.Close()
	for {
		select {
		case e := <-identified.Out():
			done := e.(event.EvtPeerIdentificationCompleted)
			m.paths.Lock()
			if p := m.paths.of[done.Conn]; !done.Conn.IsClosed() && !isRelayed(done.Conn) && address.IsDirect(done.ObservedAddr) {
				p.observed = done.ObservedAddr
				m.paths.of[done.Conn] = p
			}
			m.paths.Unlock()
		case <-m.ctx.Done():
			return
		}
	}
}

// observedAddresses returns the public addresses from which members see this device connect.
func (m *Mesh) observedAddresses() []ma.Multiaddr {
	m.paths.Lock()
	defer m.paths.Unlock()
	var addrs []ma.Multiaddr
	for conn, p := range m.paths.of {
		if address.IP(p.observed).IsValid() && address.IsPublic(p.observed) && m.admits(conn.RemotePeer()) {
			addrs = append(addrs, p.observed)
		}
	}
	return ma.Unique(addrs)
}

// punchAddresses keeps hole punching to members and to QUIC, whose outgoing
// connections leave from the port that it listens on.
type punchAddresses struct{ m *Mesh }

func (f punchAddresses) FilterLocal(with peer.ID, _ []ma.Multiaddr) []ma.Multiaddr {
	return f.FilterRemote(with, slices.Concat(f.m.observedAddresses(), f.m.localAddresses()))
}

func (f punchAddresses) FilterRemote(with peer.ID, addrs []ma.Multiaddr) []ma.Multiaddr {
	if !f.m.admits(with) {
		return nil
	}
	addrs = ma.FilterAddrs(addrs, address.IsQUIC, address.IsPublic, f.m.gate.allows)
	return addrs[:min(len(addrs), maxPunchAddresses)]
}

func (m *Mesh) keepDirect() {
	due := map[network.Conn]retry{}
	for m.pause(punchCheck, nil) {
		maps.DeleteFunc(due, func(conn network.Conn, _ retry) bool { return conn.IsClosed() })
		started := 0
		for _, conn := range m.host.Network().Conns() {
			switch next := due[conn]; {
			case !isRelayed(conn):
			case m.superseded(conn):
				m.retire(conn)
			case next.wait == 0:
				due[conn] = retry{at: time.Now().Add(firstPunch), wait: firstPunch}
			case time.Now().After(next.at) && started < punchesDue:
				wait := min(4*next.wait, lastPunch)
				due[conn], started = retry{at: time.Now().Add(wait), wait: wait}, started+1
				m.spawn(func() { m.punch(conn) })
			}
		}
	}
}

// punch is for both ends of a relayed connection: the one that dialled it tries a
// plain dial again, and the other starts hole punching.
func (m *Mesh) punch(conn network.Conn) {
	device, _ := deviceOf(conn.RemotePeer())
	member, _ := m.Roster().Member(device)
	ctx, cancel := context.WithTimeout(m.ctx, punchTimeout)
	defer cancel()
	err := dialDirect(ctx, m.host, peer.AddrInfo{ID: conn.RemotePeer(), Addrs: m.dialable(member)})
	if err != nil && m.ctx.Err() == nil && conn.Stat().Direction == network.DirInbound {
		err = m.puncher.Load().DirectConnect(conn.RemotePeer())
	}
	if err != nil {
		m.log.Debug("still relayed", "member", member.Name, "error", err)
	}
}

// retire ends a relayed connection that is no longer needed, once the work on it has ended.
func (m *Mesh) retire(conn network.Conn) {
	// The DHT keeps its streams for ever, and opens another if one breaks.
	if !slices.ContainsFunc(conn.GetStreams(), func(s network.Stream) bool { return s.Protocol() != dhtProtocol }) {
		m.hangUp(conn)
	}
	m.moveLinks()
}
