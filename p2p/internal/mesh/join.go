package mesh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	// findTries is how often the local network is asked for a member.
	findTries = 4
	// enterTimeout lets the largest roster through a slow link.
	enterTimeout = 10 * time.Minute
)

// Join enters the swarm that an invitation is for, in place of any that the
// device was in. If it fails, nothing has changed.
func Join(ctx context.Context, c Config, text string) error {
	if err := CheckInvitation(text); err != nil {
		return err
	}
	inv, _ := parseInvitation(text) // It has just been checked.
	admit := roster.NewAdmit(inv.key(), c.Device.Certificate().Owner)
	return enter(ctx, c, inv.peers(), &admit)
}

// CheckInvitation returns the error that Join would for text that is not a whole invitation.
func CheckInvitation(text string) error {
	inv, err := parseInvitation(text)
	if err == nil && !inv.admits() {
		return errOnlyAnAddress
	}
	return err
}

// Recover enters a swarm that the device's owner is in, by way of any member.
// Each peer is a multiaddr, a host with or without its port, an address line or an invitation.
// With none, it asks the devices on the local network.
func Recover(ctx context.Context, c Config, peers []string) error {
	var targets []peer.AddrInfo
	for _, text := range peers {
		line, isLine, err := parseAddressLine(text)
		if err != nil {
			return err
		}
		if isLine {
			targets = append(targets, line.peers()...)
			continue
		}
		target, err := address.ParsePeer(text)
		if err != nil {
			return err
		}
		targets = append(targets, target)
	}
	if len(targets) > 0 {
		return enter(ctx, c, targets, nil)
	}
	const givePeer = "give --peer the line that `kith address` prints on any member's machine"
	listenOn, err := address.ParseListen(c.Listen)
	if err != nil {
		return err
	}
	if address.OnlyLoopback(listenOn) {
		return fault.New(fault.NoMemberNearby, "no member to ask, as a device that listens only on loopback does not search the local network: "+givePeer)
	}
	for try := 0; try < findTries && len(targets) == 0 && ctx.Err() == nil; try++ {
		for _, found := range findOnce(ctx, address.Local()) {
			targets = append(targets, peer.AddrInfo{Addrs: found.Addresses})
		}
	}
	if len(targets) == 0 && ctx.Err() == nil {
		return fault.New(fault.NoMemberNearby, "no member answered on the local network: start `kith serve` on one, or "+givePeer)
	}
	return enter(ctx, c, targets, nil)
}

func (i invitation) peers() []peer.AddrInfo {
	peers := make([]peer.AddrInfo, len(i.Contacts))
	for n, c := range i.Contacts {
		peers[n].ID = peerOf(c.Device)
		for _, encoded := range c.Addresses[:min(len(c.Addresses), roster.MaxAddresses)] {
			if addr, err := ma.NewMultiaddrBytes(encoded); err == nil && address.IsDirect(addr) {
				peers[n].Addrs = append(peers[n].Addrs, addr)
			}
		}
	}
	return peers
}

// enter dials all the targets, and asks each as it answers. A refusal that any
// member would repeat ends it.
func enter(ctx context.Context, c Config, targets []peer.AddrInfo, admit *roster.Admit) error {
	listenOn, err := address.ParseListen(c.Listen)
	if err != nil {
		return err
	}
	g := gate{address.OnlyLoopback(listenOn), func(crypto.DeviceID) bool { return true }}
	h, err := newHost(c.Device, g)
	if err != nil {
		return err
	}
	defer h.Close()
	answered := make(chan peer.ID, len(targets))
	for _, target := range targets {
		go func() {
			answered <- dialAny(ctx, h, peer.AddrInfo{ID: target.ID, Addrs: ma.FilterAddrs(target.Addrs, g.allows)})
		}()
	}
	var failure error
	for range targets {
		id := <-answered
		if id == "" {
			continue
		}
		s, err := fetchSwarm(ctx, c, h, id, admit)
		if err == nil {
			return s.save()
		}
		failure = err
		if errors.Is(err, refusedUsed) || errors.Is(err, refusedExpired) {
			break
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if failure != nil {
		return failure
	}
	return nobodyAnswered(targets, g)
}

func nobodyAnswered(targets []peer.AddrInfo, g gate) error {
	var addrs []ma.Multiaddr
	for _, target := range targets {
		addrs = append(addrs, target.Addrs...)
	}
	kind := fault.NoAnswer
	hint := "check that `kith serve` is running there and that no firewall is in the way, then try again"
	switch {
	case g.loopbackOnly:
		hint += " (this device listens only on loopback, so it dials only loopback)"
	case slices.ContainsFunc(addrs, manet.IsPublicAddr):
		hint += ". If it is behind a home router, the swarm needs a member that can be reached from outside. " + Remedies
	default:
		kind = fault.NoAnswerAtHome
		hint += ". Those addresses work only inside that home: from any other, the swarm needs a member that can be reached from outside. " + Remedies
	}
	return fault.Mark(kind, fmt.Errorf("no member answered at %s: %s", strings.Join(address.Strings(addrs), " "), hint))
}

// dialAny returns who answered, or "". It learns a missing ID from the handshake.
// That trusts the network with little: the swarm that comes back must already list
// the device's owner.
func dialAny(ctx context.Context, h host.Host, target peer.AddrInfo) peer.ID {
	ctx, cancel := context.WithTimeout(ctx, 2*dialTimeout)
	defer cancel()
	if target.ID == "" {
		var mismatch sec.ErrPeerIDMismatch
		guess, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		// A dial to a random ID fails with an error that names the real one.
		random := peerOf(crypto.DeviceID(crypto.NewSecret()))
		err := dialDirect(guess, h, peer.AddrInfo{ID: random, Addrs: target.Addrs})
		if !errors.As(err, &mismatch) {
			return ""
		}
		target.ID = mismatch.Actual
	}
	if dialDirect(ctx, h, target) != nil {
		return ""
	}
	return target.ID
}

func fetchSwarm(ctx context.Context, c Config, h host.Host, from peer.ID, admit *roster.Admit) (*state, error) {
	ctx, cancel := context.WithTimeout(ctx, enterTimeout)
	defer cancel()
	s, err := newStream(ctx, h, from, joinProtocol)
	if err != nil {
		return nil, err
	}
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	return askToJoin(conn, c, admit)
}

// askToJoin is a newcomer's side of the join protocol.
func askToJoin(conn *wire.Conn, c Config, admit *roster.Admit) (*state, error) {
	conn.Limit = maxHelloSize
	conn.Patience = helloTimeout
	w, err := wire.Receive[welcome](conn)
	if err != nil {
		return nil, fault.Mark(fault.MemberFailed, fmt.Errorf("the member hung up; it may be busy, so try again: %w", err))
	}
	enrolment, err := roster.Enrolment(c.Device, w.Swarm)
	if err != nil {
		return nil, err
	}
	if err := wire.Send(conn, hello{[][]byte{enrolment.Bytes()}, admit, true}); err != nil {
		return nil, err
	}
	a, err := wire.Receive[answer](conn)
	if err != nil {
		return nil, err
	}
	if a.Refusal != accepted {
		return nil, a.Refusal.withKind()
	}
	var entries [][]byte
	err = receiveEntries(conn, func(part [][]byte) error {
		entries = append(entries, part...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	r, err := roster.Load(entries, false)
	if err != nil {
		return nil, err
	}
	if a.Secret == nil || a.Secret.Commitment() != r.Genesis().Commitment || r.Swarm() != w.Swarm || !r.Admits(c.Device.ID()) {
		return nil, fault.New(fault.MemberFailed, "the member sent a swarm that does not add up: try another member")
	}
	// A recovery must not end in a stranger's swarm, so the roster needs a presence that an
	// earlier device of the owner signed. An enrolment is not enough: whoever answers a
	// recovery is sent one, for a swarm of its own choice.
	vouches := func(m roster.Member) bool { return m.Owner == c.Device.Certificate().Owner && m.Sequence > 0 }
	if admit == nil && len(r.Devices(vouches)) == 0 {
		return nil, refusedStranger.withKind()
	}
	return newState(c.Path, *a.Secret, r), nil
}
