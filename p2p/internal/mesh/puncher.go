package mesh

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/address"
)

const (
	punchTimeout = 5 * time.Second
	// The gaps between tries grow from firstPunch to lastPunch.
	firstPunch, lastPunch = 2 * time.Second, 30 * time.Minute
	maxPunchAddresses     = 8
	// Relayed connections are looked at every punchCheck, and at most punchesDue tries start each time.
	punchCheck = time.Second
	punchesDue = 8
)

// A puncher replaces relayed connections by direct ones. libp2p punches holes once, when a
// relayed connection comes in. The puncher tries again, and moves traffic over on success.
type puncher struct {
	host     *node
	guarded  memberHost
	tasks    *tasks
	members  *membership
	conns    *connections
	listener *listener
	// moveLinks reopens the links that are on relayed connections which are no longer needed.
	moveLinks func()
	log       *slog.Logger

	service atomic.Pointer[holepunch.Service] // Nil until start.
}

func (p *puncher) start() error {
	identified, err := p.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	// The service does nothing until it has some address. FilterLocal gives the real ones.
	some := func() []ma.Multiaddr { return []ma.Multiaddr{manet.IP4Loopback} }
	service, err := holepunch.NewService(p.guarded, p.host.identify, some,
		holepunch.WithAddrFilter(p), holepunch.DirectDialTimeout(punchTimeout))
	if err != nil {
		_ = identified.Close()
		return fmt.Errorf("starting hole punching: %w", err)
	}
	p.service.Store(service)
	p.tasks.spawn(func() { p.noteObserved(identified) })
	p.tasks.spawn(p.run)
	return nil
}

func (p *puncher) close() error {
	if service := p.service.Load(); service != nil {
		return service.Close()
	}
	return nil
}

// noteObserved records how each peer sees this device: beyond a NAT, that is the
// address to punch from.
func (p *puncher) noteObserved(identified event.Subscription) {
	defer identified.Close()
	for {
		select {
		case e := <-identified.Out():
			done := e.(event.EvtPeerIdentificationCompleted)
			p.conns.setObserved(done.Conn, done.ObservedAddr)
		case <-p.tasks.ctx.Done():
			return
		}
	}
}

// FilterLocal gives libp2p the addresses that this device offers for hole punching.
func (p *puncher) FilterLocal(with peer.ID, _ []ma.Multiaddr) []ma.Multiaddr {
	return p.FilterRemote(with, slices.Concat(p.conns.observedAddresses(), p.listener.addresses()))
}

// FilterRemote keeps hole punching to members and to QUIC, whose outgoing
// connections leave from the port that it listens on.
func (p *puncher) FilterRemote(with peer.ID, addrs []ma.Multiaddr) []ma.Multiaddr {
	if !p.members.admits(with) {
		return nil
	}
	addrs = ma.FilterAddrs(addrs, address.IsQUIC, manet.IsPublicAddr, p.host.gate.allows)
	return addrs[:min(len(addrs), maxPunchAddresses)]
}

func (p *puncher) run() {
	due := map[network.Conn]retry{}
	for p.tasks.pause(punchCheck, nil) {
		maps.DeleteFunc(due, func(conn network.Conn, _ retry) bool { return conn.IsClosed() })
		started := 0
		for _, conn := range p.host.Network().Conns() {
			switch next := due[conn]; {
			case !isRelayed(conn):
			case p.host.superseded(conn):
				p.retire(conn)
			case next.wait == 0:
				due[conn] = retry{at: time.Now().Add(firstPunch), wait: firstPunch}
			case time.Now().After(next.at) && started < punchesDue:
				wait := min(4*next.wait, lastPunch)
				due[conn] = retry{at: time.Now().Add(wait), wait: wait}
				started++
				p.tasks.spawn(func() { p.punch(conn) })
			}
		}
	}
}

// punch is for both ends of a relayed connection: the one that dialled it tries a
// plain dial again, and the other starts hole punching.
func (p *puncher) punch(conn network.Conn) {
	device, _ := deviceOf(conn.RemotePeer())
	member, _ := p.members.roster().Member(device)
	ctx, cancel := context.WithTimeout(p.tasks.ctx, punchTimeout)
	defer cancel()
	err := dialDirect(ctx, p.host, peer.AddrInfo{ID: conn.RemotePeer(), Addrs: p.host.gate.dialable(member)})
	if err != nil && p.tasks.ctx.Err() == nil && conn.Stat().Direction == network.DirInbound {
		err = p.service.Load().DirectConnect(conn.RemotePeer())
	}
	if err != nil {
		p.log.Debug("still relayed", "member", member.Name, "error", err)
	}
}

// retire ends a relayed connection that is no longer needed, once the work on it has ended.
func (p *puncher) retire(conn network.Conn) {
	// The DHT keeps its streams for ever, and opens another if one breaks.
	if !slices.ContainsFunc(conn.GetStreams(), func(s network.Stream) bool { return s.Protocol() != dhtProtocol }) {
		p.conns.hangUp(conn)
	}
	p.moveLinks()
}
