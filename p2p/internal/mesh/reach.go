package mesh

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// The reach protocol has a member in another home try a device's public addresses:
//
//	→ reachRequest: a member
//	← reachReply: whether it was tried from another home, and whether it answered
const (
	reachProtocol = "/kith/reach/1"

	reachTimeout = 3 * time.Second
	// One test covers this device and a few others, and asks a few helpers about each.
	maxTested, maxHelpers = 4, 2
	// All members together get reachRate tries a second, after the first reachBurst.
	reachRate, reachBurst = 1, 16
	maxReachMessage       = 256
)

type reachRequest struct {
	Device crypto.DeviceID `cbor:"1,keyasint"`
}

type reachReply struct {
	Tried    bool `cbor:"1,keyasint,omitempty"`
	Answered bool `cbor:"2,keyasint,omitempty"`
}

// A reachTester finds out whether members can be reached from other homes, by trying.
type reachTester struct {
	host    *node
	members *membership
	conns   *connections
	streams *streams
	tries   *rate.Limiter
}

// entrances returns the public addresses of a member that an invitation would give.
func entrances(member roster.Member) []ma.Multiaddr {
	addrs := directAddresses(member)
	return ma.FilterAddrs(addrs, manet.IsPublicAddr, func(addr ma.Multiaddr) bool { return !address.HasTCPTwin(addr, addrs) })
}

// test returns the way to this device, and the best way to any member.
func (t *reachTester) test(ctx context.Context) (self, best swarm.Way) {
	r := t.members.roster()
	public := r.Devices(func(m roster.Member) bool { return m.Standing == roster.Active && len(entrances(m)) > 0 })
	// Those that are likely to be open go first, as every machine in a home may have IPv6.
	order := slices.Concat([]crypto.DeviceID{t.members.self()}, r.Devices(seemsReachable), public)
	ways := map[crypto.DeviceID]chan swarm.Way{}
	for _, device := range order {
		isOn := device == t.members.self() || t.conns.online(device)
		if isOn && slices.Contains(public, device) && ways[device] == nil && len(ways) < maxTested {
			way := make(chan swarm.Way, 1)
			ways[device] = way
			go func() { way <- t.wayTo(ctx, device) }()
		}
	}
	for _, device := range public {
		member, _ := r.Member(device)
		way := guessWay(member)
		if tested := ways[device]; tested != nil {
			way = <-tested
		}
		best = max(best, way)
		if device == t.members.self() {
			self = way
		}
	}
	return self, best
}

func guessWay(member roster.Member) swarm.Way {
	if seemsReachable(member) {
		return swarm.Untested
	}
	return swarm.NoAddress
}

// wayTo tries a member from here if this is another home, and otherwise asks members that are in one.
func (t *reachTester) wayTo(ctx context.Context, device crypto.DeviceID) swarm.Way {
	reply := t.try(ctx, device)
	helpers := slices.DeleteFunc(t.members.others(), func(d crypto.DeviceID) bool { return !t.conns.inAnotherHome(d) })
	for _, helper := range helpers[:min(len(helpers), maxHelpers)] {
		if !reply.Tried {
			reply = t.ask(ctx, helper, device)
		}
	}
	switch {
	case reply.Answered:
		return swarm.Open
	case reply.Tried:
		return swarm.Closed
	}
	member, _ := t.members.roster().Member(device)
	return guessWay(member)
}

// ask takes a helper that fails, or runs the first release, for one that has not tried.
func (t *reachTester) ask(ctx context.Context, helper, device crypto.DeviceID) (reply reachReply) {
	ctx, cancel := context.WithTimeout(ctx, 2*reachTimeout)
	defer cancel()
	_ = t.streams.call(ctx, helper, reachProtocol, func(conn *wire.Conn) (err error) {
		conn.Limit = maxReachMessage
		if err = wire.Send(conn, reachRequest{device}); err == nil {
			reply, err = wire.Receive[reachReply](conn)
		}
		return err
	})
	return reply
}

func (t *reachTester) answer(ctx context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
	conn.Limit = maxReachMessage
	request, err := wire.Receive[reachRequest](conn)
	if err != nil {
		return err
	}
	if !t.tries.Allow() {
		return wire.Send(conn, reachReply{})
	}
	return wire.Send(conn, t.try(ctx, request.Device))
}

// try dials a member in another home as a newcomer would: from another port and under another key,
// so that no hole which has been punched helps.
func (t *reachTester) try(ctx context.Context, device crypto.DeviceID) reachReply {
	if !t.conns.inAnotherHome(device) {
		return reachReply{}
	}
	newcomer, err := newStrangerHost(t.host.gate.loopbackOnly)
	if err != nil {
		return reachReply{}
	}
	defer newcomer.Close()
	member, _ := t.members.roster().Member(device)
	dial, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	err = dialDirect(dial, newcomer, peer.AddrInfo{ID: peerOf(device), Addrs: ma.FilterAddrs(entrances(member), newcomer.gate.allows)})
	return reachReply{Tried: ctx.Err() == nil, Answered: err == nil}
}

// newStrangerHost makes a host that is nobody's, and may dial anyone.
func newStrangerHost(loopbackOnly bool) (*node, error) {
	return newHost(crypto.NewPhrase().Owner().NewDevice(), gate{loopbackOnly, func(crypto.DeviceID) bool { return true }})
}
