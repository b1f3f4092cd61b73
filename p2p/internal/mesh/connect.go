package mesh

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/roster"
)

const (
	dialTimeout   = 8 * time.Second
	parallelDials = 64
	// strangerStay is how long a connection may last without becoming a member's.
	strangerStay = 30 * time.Second
)

// ErrOffline means that a member did not answer.
var ErrOffline = errors.New("it is offline or out of reach")

// Online reports whether this device is connected to a member just now.
func (m *Mesh) Online(device crypto.DeviceID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.greeted[device] && m.Roster().Admits(device)
}

func (m *Mesh) isConnected(p peer.ID) bool { return len(m.host.Network().ConnsToPeer(p)) > 0 }

// markGreeted records that both ends know each other as members.
func (m *Mesh) markGreeted(device crypto.DeviceID) {
	m.mu.Lock()
	m.greeted[device] = m.isConnected(peerOf(device))
	m.mu.Unlock()
	m.signal()
}

func (m *Mesh) connected(_ network.Network, conn network.Conn) {
	if device, _ := deviceOf(conn.RemotePeer()); !m.Roster().Admits(device) {
		time.AfterFunc(strangerStay, func() {
			if !m.Roster().Admits(device) {
				_ = conn.Close()
			}
		})
	}
}

func (m *Mesh) disconnected(_ network.Network, conn network.Conn) {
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
			return nil, ErrOffline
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
		return ErrOffline
	}
	ctx, cancel := context.WithTimeout(m.ctx, dialTimeout)
	defer cancel()
	start := time.Now()
	err := dial(ctx, m.host, peer.AddrInfo{ID: id, Addrs: m.dialable(member.Addresses)})
	if err != nil && time.Since(start) > dialTimeout/4 {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.silent[member.Device] = silence{time.Now().Add(dialTimeout), member.Sequence}
	}
	return err
}

// dialable leaves out names too on a loopback-only device, as resolving one is traffic.
func (m *Mesh) dialable(addresses []string) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, address := range addresses {
		if addr, err := ma.NewMultiaddr(address); err == nil {
			addrs = append(addrs, addr)
		}
	}
	return m.filterAddrs(addrs)
}

func (m *Mesh) filterAddrs(addrs []ma.Multiaddr) []ma.Multiaddr {
	return ma.FilterAddrs(addrs, gate{loopbackOnly: onlyLoopback(m.listenOn)}.allows)
}

// dial sets libp2p's backoff aside, since the links keep their own.
func dial(ctx context.Context, h host.Host, to peer.AddrInfo) error {
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(to.ID)
	}
	return h.Connect(ctx, to)
}

// Reach connects to members in parallel, and returns those that answered, in the same order.
func (m *Mesh) Reach(ctx context.Context, devices []crypto.DeviceID) []crypto.DeviceID {
	return Each(devices, func(device crypto.DeviceID) error { return m.Connect(ctx, device) })
}

// Each calls do for the devices, many at once, and returns in the same order
// those for which it succeeded.
func Each(devices []crypto.DeviceID, do func(crypto.DeviceID) error) []crypto.DeviceID {
	var group sync.WaitGroup
	slots := make(chan struct{}, parallelDials)
	errs := make([]error, len(devices))
	for i, device := range devices {
		slots <- struct{}{}
		group.Go(func() {
			defer func() { <-slots }()
			errs[i] = do(device)
		})
	}
	group.Wait()
	var succeeded []crypto.DeviceID
	for i, device := range devices {
		if errs[i] == nil {
			succeeded = append(succeeded, device)
		}
	}
	return succeeded
}

// Refresh links up with the neighbours now, and returns when they and this
// device have the same roster. A command that is about to act on the swarm calls it.
func (m *Mesh) Refresh(ctx context.Context) {
	tried := map[crypto.DeviceID]uint64{}
	for ctx.Err() == nil {
		// A member is tried again only if the roster has brought news of it.
		r := m.Roster()
		fresh := func(d crypto.DeviceID) bool {
			member, _ := r.Member(d)
			sequence, ok := tried[d]
			return !ok || sequence != member.Sequence && !m.Online(d)
		}
		next := slices.DeleteFunc(m.Neighbours(), func(d crypto.DeviceID) bool { return !fresh(d) })
		if len(tried) < maxRefreshTries {
			next = append(next, m.wantedLinks(fresh)...)
		}
		if len(next) == 0 {
			return
		}
		for _, device := range next {
			member, _ := r.Member(device)
			tried[device] = member.Sequence
		}
		Each(next, func(device crypto.DeviceID) error {
			if err := m.SyncRoster(ctx, device); err != nil {
				return err
			}
			return m.link(ctx, device)
		})
	}
}
