package mesh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	dialTimeout = 8 * time.Second
	// relayAfter is how long a direct dial is tried alone.
	relayAfter = 500 * time.Millisecond
)

// Connect dials a member unless it is online.
func (m *Mesh) Connect(ctx context.Context, to crypto.DeviceID) error {
	if m.Online(to) && m.isConnected(peerOf(to)) {
		return nil
	}
	member, ok := m.Roster().Member(to)
	if !ok || !m.Roster().Admits(to) || to == m.Self() {
		return fmt.Errorf("device %.8s is not another member of this swarm", to)
	}
	if err := m.Start(); err != nil {
		return err
	}
	attempt := m.dials.DoChan(string(to[:]), func() (any, error) {
		if err := m.dialMember(member); err != nil {
			m.log.Debug("dial failed", "member", member.Name, "error", err)
			return nil, wire.ErrOffline
		}
		return nil, m.greet(to)
	})
	select {
	case result := <-attempt:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// A silence is a dial that got no answer at all.
type silence struct {
	until    time.Time
	sequence uint64 // The member's presence at the time.
}

// dialMember does not wait twice in a row for a machine that is off, so that a
// command with several steps pays for one timeout.
func (m *Mesh) dialMember(member roster.Member) error {
	id := peerOf(member.Device)
	m.mu.Lock()
	last := m.silent[member.Device]
	m.mu.Unlock()
	if time.Now().Before(last.until) && last.sequence == member.Sequence && !m.isConnected(id) {
		return wire.ErrOffline
	}
	ctx, cancel := context.WithTimeout(m.ctx, dialTimeout)
	defer cancel()
	start := time.Now()
	err := m.dialEveryWay(ctx, member)
	if err != nil && time.Since(start) > dialTimeout/4 {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.silent[member.Device] = silence{time.Now().Add(dialTimeout), member.Sequence}
	}
	return err
}

// dialEveryWay dials a member directly and, unless that is quick, through its relays as well.
func (m *Mesh) dialEveryWay(ctx context.Context, member roster.Member) error {
	if m.isConnected(peerOf(member.Device)) {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	relays := m.relaysOf(member)
	results, failed := make(chan error, 1+len(relays)), make(chan struct{})
	go func() {
		err := m.dialPublished(ctx, member)
		if results <- err; err != nil {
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
			results <- m.dialThrough(ctx, relay, member.Device)
		}()
	}
	var errs []error
	for range cap(results) {
		err := <-results
		if err == nil || m.isConnected(peerOf(member.Device)) { // The member may have dialled meanwhile.
			return nil
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// dialPublished first forgets the member's earlier addresses, which may be a stranger's by now.
func (m *Mesh) dialPublished(ctx context.Context, member roster.Member) error {
	m.host.Peerstore().ClearAddrs(peerOf(member.Device))
	return dialDirect(ctx, m.host, peer.AddrInfo{ID: peerOf(member.Device), Addrs: m.dialable(member)})
}

// dialThrough reaches the relay directly, and not by Connect: two members may be each other's relay.
func (m *Mesh) dialThrough(ctx context.Context, relay, to crypto.DeviceID) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if m.directConn(peerOf(relay)) == nil {
		member, _ := m.Roster().Member(relay)
		if err := dialDirect(ctx, m.host, peer.AddrInfo{ID: peerOf(relay), Addrs: m.dialable(member)}); err != nil {
			return err
		}
	}
	if !m.Online(relay) {
		if err := m.greet(relay); err != nil {
			return err
		}
	}
	// libp2p's backoff is set aside, since the links keep their own.
	m.host.Network().(*swarm.Swarm).Backoff().Clear(peerOf(to))
	return m.host.Connect(ctx, peer.AddrInfo{ID: peerOf(to), Addrs: []ma.Multiaddr{address.Through(peerOf(relay))}})
}

// dialable leaves out QUIC at home where there is TCP, which says at once that nothing listens.
func (m *Mesh) dialable(member roster.Member) []ma.Multiaddr {
	addrs := ma.FilterAddrs(directAddresses(member), m.gate.allows)
	return ma.FilterAddrs(addrs, func(a ma.Multiaddr) bool { return address.IsPublic(a) || !address.HasTCPTwin(a, addrs) })
}

// dialDirect uses no relay, and ignores libp2p's backoff.
func dialDirect(ctx context.Context, h host.Host, to peer.AddrInfo) error {
	return h.Connect(network.WithForceDirectDial(ctx, "the caller picks the relays"), to)
}
