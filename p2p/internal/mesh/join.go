package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// Join enters the swarm that an invitation is for, in place of any that the
// device was in. If it fails, nothing has changed.
func Join(ctx context.Context, c Config, text string) error {
	inv, err := parseInvitation(text)
	if err != nil {
		return err
	}
	admit := roster.NewAdmit(inv.key(), c.Device.Certificate().Owner)
	return enter(ctx, c, inv.peers(), &admit)
}

// CheckInvitation returns the error that Join would for text that is not a whole invitation.
func CheckInvitation(text string) error {
	_, err := parseInvitation(text)
	return err
}

// Recover enters a swarm that the device's owner is in, by way of any member.
// Each peer is a multiaddr, a host with or without its port, or an invitation.
func Recover(ctx context.Context, c Config, peers []string) error {
	var targets []peer.AddrInfo
	for _, text := range peers {
		if inv, err := parseInvitation(text); err == nil {
			targets = append(targets, inv.peers()...)
			continue
		}
		target, err := parsePeer(text)
		if err != nil {
			return err
		}
		targets = append(targets, target)
	}
	if len(targets) == 0 {
		return errors.New("no member to ask: give --peer one of the addresses that `kith status` shows on any member's machine")
	}
	return enter(ctx, c, targets, nil)
}

func (i invitation) peers() []peer.AddrInfo {
	peers := make([]peer.AddrInfo, len(i.Contacts))
	for n, c := range i.Contacts {
		peers[n].ID = peerOf(c.Device)
		for _, address := range c.Addresses {
			if addr, err := ma.NewMultiaddrBytes(address); err == nil {
				peers[n].Addrs = append(peers[n].Addrs, addr)
			}
		}
	}
	return peers
}

// parsePeer leaves the ID empty if the text has none.
func parsePeer(text string) (peer.AddrInfo, error) {
	address := strings.Trim(text, " \t\r\n\"'<>,")
	if !strings.HasPrefix(address, "/") {
		name, port, err := net.SplitHostPort(address)
		if err != nil {
			name, port = strings.Trim(address, "[]"), defaultPort
		}
		kind := "dns"
		if name == "localhost" {
			name = "127.0.0.1"
		}
		if ip, err := netip.ParseAddr(name); err == nil {
			kind = map[bool]string{true: "ip4", false: "ip6"}[ip.Is4()]
		}
		address = fmt.Sprintf("/%s/%s/tcp/%s", kind, name, port)
	}
	addr, err := ma.NewMultiaddr(address)
	transport, id := peer.SplitAddr(addr)
	if err != nil || len(transport) < 2 {
		return peer.AddrInfo{}, fmt.Errorf("%.200q is not an address: use one that `kith status` shows on a member's machine, or HOST:PORT", text)
	}
	return peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{transport}}, nil
}

// enter asks the targets in turn. A refusal that any member would repeat ends it.
func enter(ctx context.Context, c Config, targets []peer.AddrInfo, admit *roster.Admit) error {
	listenOn, err := ParseListen(c.Listen)
	if err != nil {
		return err
	}
	g := gate{onlyLoopback(listenOn), func(crypto.DeviceID) bool { return true }}
	h, err := newHost(c.Device, g)
	if err != nil {
		return err
	}
	defer h.Close()
	var failure error
	var silent []string
	for _, target := range targets {
		addresses := fmt.Sprint(target.Addrs)
		target.Addrs = ma.FilterAddrs(target.Addrs, g.allows)
		id, err := dialAny(ctx, h, target)
		if err != nil {
			silent = append(silent, strings.Trim(addresses, "[]"))
			continue
		}
		s, err := fetchSwarm(ctx, c, h, id, admit)
		if err == nil {
			return s.save()
		}
		if failure = err; errors.Is(err, refusedUsed) || errors.Is(err, refusedExpired) || errors.Is(err, refusedRevoked) {
			break
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if failure != nil {
		return failure
	}
	hint := "check that `kith serve` is running there and that no firewall is in the way, then try again"
	if g.loopbackOnly {
		hint += " (this device listens only on loopback, so it dials only loopback)"
	}
	return fmt.Errorf("no member answered at %s: %s", strings.Join(silent, " "), hint)
}

// dialAny learns a missing ID from the handshake. That trusts the network with
// little: the swarm that comes back must already list the device's owner.
func dialAny(ctx context.Context, h host.Host, target peer.AddrInfo) (peer.ID, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if target.ID == "" {
		var mismatch sec.ErrPeerIDMismatch
		err := dial(ctx, h, peer.AddrInfo{ID: peerOf(crypto.DeviceID(crypto.NewSecret())), Addrs: target.Addrs})
		if !errors.As(err, &mismatch) {
			return "", ErrOffline
		}
		target.ID = mismatch.Actual
	}
	return target.ID, dial(ctx, h, target)
}

func fetchSwarm(ctx context.Context, c Config, h host.Host, from peer.ID, admit *roster.Admit) (*state, error) {
	s, err := newStream(ctx, h, from, joinProtocol)
	if err != nil {
		return nil, err
	}
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	w, err := wire.Receive[welcome](conn)
	if err != nil {
		return nil, fmt.Errorf("the member hung up; it may be busy, so try again: %w", err)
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
		return nil, a.Refusal
	}
	entries, err := receiveEntries(conn)
	if err != nil {
		return nil, err
	}
	r, err := roster.Load(entries, false)
	if err != nil {
		return nil, err
	}
	if a.Secret == nil || a.Secret.Commitment() != r.Genesis().Commitment || r.Swarm() != w.Swarm || !r.Admits(c.Device.ID()) {
		return nil, errors.New("the member sent a swarm that does not add up: try another member")
	}
	// Only a device that the phrase certified earlier can vouch for the swarm.
	owner := c.Device.Certificate().Owner
	if admit == nil && len(r.Devices(func(m roster.Member) bool { return m.Owner == owner })) < 2 {
		return nil, refusedStranger
	}
	return newState(c.Path, *a.Secret, r), nil
}
