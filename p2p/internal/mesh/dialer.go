package mesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/singleflight"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	dialTimeout = 8 * time.Second
	// relayAfter is how long a direct dial is tried alone.
	relayAfter = 500 * time.Millisecond
	// introduceAfter is how long the swarm's own ways are tried before outsiders are asked.
	introduceAfter = time.Second
)

// A dialer connects to members, directly, through their relays, or with the help of introducers.
type dialer struct {
	host        *node
	tasks       *tasks
	members     *membership
	conns       *connections
	introducers *introducers
	greet       func(crypto.DeviceID) error
	// ensureStarted lets a command stay off the network until it first needs a member.
	ensureStarted func() error
	log           *slog.Logger

	dials singleflight.Group
}

// connect dials and greets a member unless it is online. Callers share a dial that is under way.
func (d *dialer) connect(ctx context.Context, to crypto.DeviceID) error {
	if d.conns.online(to) && d.host.isConnected(peerOf(to)) {
		return nil
	}
	member, ok := d.members.roster().Member(to)
	if !ok || !d.members.roster().Admits(to) || to == d.members.self() {
		return fmt.Errorf("device %.8s is not another member of this swarm", to)
	}
	if err := d.ensureStarted(); err != nil {
		return err
	}
	attempt := d.dials.DoChan(string(to[:]), func() (any, error) {
		if err := d.dialMember(member); err != nil {
			d.log.Debug("dial failed", "member", member.Name, "error", err)
			return nil, wire.ErrOffline
		}
		return nil, d.greet(to)
	})
	select {
	case result := <-attempt:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// dialMember does not wait twice in a row for a machine that is off, so that a
// command with several steps pays for one timeout.
func (d *dialer) dialMember(member roster.Member) error {
	if d.conns.recentlySilent(member) && !d.host.isConnected(peerOf(member.Device)) {
		return wire.ErrOffline
	}
	start := time.Now()
	err := d.dialEveryWay(member)
	if err != nil && time.Since(start) > dialTimeout/4 {
		d.conns.markSilent(member)
	}
	return err
}

// dialEveryWay dials a member directly and, unless that is quick, through its relays and
// the introducers as well.
func (d *dialer) dialEveryWay(member roster.Member) error {
	if d.host.isConnected(peerOf(member.Device)) {
		return nil
	}
	untilDone, done := context.WithCancel(d.tasks.ctx)
	defer done()
	ctx, cancel := context.WithTimeout(untilDone, dialTimeout)
	defer cancel()
	relays := d.members.relaysOf(member)
	results := make(chan error, 2+len(relays))
	go func() { results <- d.dialIntroduced(untilDone, member.Device) }()
	failed := make(chan struct{}) // It is closed if the direct dial fails.
	go func() {
		err := d.dialPublished(ctx, member)
		results <- err
		if err != nil {
			close(failed)
		}
	}()
	for _, relay := range relays {
		go func() {
			select {
			case <-time.After(relayAfter):
			case <-failed:
			case <-ctx.Done():
			}
			results <- d.dialThrough(ctx, relay, member.Device)
		}()
	}
	var errs []error
	for range cap(results) {
		err := <-results
		if err == nil || d.host.isConnected(peerOf(member.Device)) { // The member may have dialled meanwhile.
			return nil
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// dialPublished also tries an address that the user has typed. It first forgets the member's
// earlier addresses, which may be a stranger's by now.
func (d *dialer) dialPublished(ctx context.Context, member roster.Member) error {
	d.host.Peerstore().ClearAddrs(peerOf(member.Device))
	err := dialDirect(ctx, d.host, d.whereIs(member))
	d.conns.absences.noteDial(member.Device, err)
	return err
}

func (d *dialer) whereIs(member roster.Member) peer.AddrInfo {
	typed := ma.FilterAddrs(d.members.state.typed(member.Device), d.host.gate.allows)
	return peer.AddrInfo{ID: peerOf(member.Device), Addrs: append(typed, d.host.gate.dialable(member)...)}
}

func (d *dialer) dialIntroduced(ctx context.Context, to crypto.DeviceID) error {
	if !d.introducers.due(to) {
		return wire.ErrOffline
	}
	d.tasks.pause(introduceAfter, ctx.Done())
	if err := ctx.Err(); err != nil {
		return err
	}
	return d.introducers.meet(ctx, to)
}

// dialThrough reaches the relay directly, and not by connect: two members may be each other's relay.
func (d *dialer) dialThrough(ctx context.Context, relay, to crypto.DeviceID) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if d.host.directConn(peerOf(relay)) == nil {
		member, _ := d.members.roster().Member(relay)
		if err := dialDirect(ctx, d.host, d.whereIs(member)); err != nil {
			return err
		}
	}
	if !d.conns.online(relay) {
		if err := d.greet(relay); err != nil {
			return err
		}
	}
	// libp2p's backoff is set aside, since the links keep their own.
	d.host.Network().(*swarm.Swarm).Backoff().Clear(peerOf(to))
	return d.host.Connect(ctx, peer.AddrInfo{ID: peerOf(to), Addrs: []ma.Multiaddr{address.Through(peerOf(relay))}})
}

// dialDirect uses no relay, and ignores libp2p's backoff.
func dialDirect(ctx context.Context, h host.Host, to peer.AddrInfo) error {
	return h.Connect(network.WithForceDirectDial(ctx, "the caller picks the relays"), to)
}
