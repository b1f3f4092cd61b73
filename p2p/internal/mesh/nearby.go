package mesh

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/lan"
	"kith/p2p/internal/portmap"
)

const (
	// findFor is how long answers on the local network are waited for.
	findFor = time.Second
	// While a member is offline, the local network is asked after gaps that grow to lastFind.
	lastFind = 30 * time.Second
	saltSize = 8
)

// StartServing is Start for a daemon, which also relays for members, answers on
// the local network, and has its router forward its ports.
func (m *Mesh) StartServing() error {
	if err := m.Start(); err != nil {
		return err
	}
	m.start.Lock()
	defer m.start.Unlock()
	if m.relay.Load() != nil {
		return nil
	}
	if err := m.startRelay(); err != nil || m.gate.loopbackOnly {
		return err
	}
	for _, run := range []func(context.Context, address.Networks){m.answerNearby, m.findNearby, m.mapPorts} {
		m.spawn(func() { m.inEachPlace(run) })
	}
	return nil
}

// tagOf names a device on the local network: a salt, and a hash that takes the
// convergence secret. Strangers cannot tell whose it is, or follow it from place to place.
func (m *Mesh) tagOf(device crypto.DeviceID, salt []byte) lan.Tag {
	secret := m.Secret()
	sum := crypto.Hash(slices.Concat([]byte("kith v1 name on a local network"), secret[:], salt, device[:]))
	return lan.Tag(slices.Concat(salt, sum[:]))
}

func (m *Mesh) answerNearby(ctx context.Context, networks address.Networks) {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // It never fails.
	lan.Answer(ctx, networks, lan.Device{Tag: m.tagOf(m.Self(), salt), Addresses: m.localAddresses()})
}

// findNearby finds members whose addresses in the roster are out of date.
func (m *Mesh) findNearby(ctx context.Context, networks address.Networks) {
	for gap := findFor; ctx.Err() == nil; gap = min(2*gap, lastFind) {
		missing := slices.DeleteFunc(m.Roster().Active(), func(d crypto.DeviceID) bool { return d == m.Self() || m.directConn(peerOf(d)) != nil })
		if len(missing) > 0 {
			for _, found := range findOnce(ctx, networks) {
				if i := slices.IndexFunc(missing, func(d crypto.DeviceID) bool { return m.tagOf(d, found.Tag[:saltSize]) == found.Tag }); i >= 0 {
					m.spawn(func() { m.meet(missing[i], found.Addresses) })
				}
			}
		}
		m.pause(gap, ctx.Done())
	}
}

func findOnce(ctx context.Context, networks address.Networks) []lan.Device {
	ctx, cancel := context.WithTimeout(ctx, findFor)
	defer cancel()
	return lan.Find(ctx, networks)
}

// meet dials a member at addresses that are not from the roster. In a big swarm
// that would only make idle connections, unless this device has lost all the others.
func (m *Mesh) meet(device crypto.DeviceID, addrs []ma.Multiaddr) {
	if len(m.Roster().Active()) > smallSwarm && len(m.Neighbours()) >= ownLinks && !m.Online(device) {
		return
	}
	ctx, cancel := context.WithTimeout(m.ctx, dialTimeout)
	defer cancel()
	if dialDirect(ctx, m.host, peer.AddrInfo{ID: peerOf(device), Addrs: addrs}) == nil {
		_ = m.SyncRoster(ctx, device) // That brings its addresses, and with them a link.
	}
}

// SetPortMapping says whether a daemon asks its router to forward its ports.
func (m *Mesh) SetPortMapping(on bool) {
	if m.portMapping.Swap(on) != on && m.started.Load() {
		m.arrive(m.networks())
	}
}

func (m *Mesh) mapPorts(ctx context.Context, _ address.Networks) {
	if !m.portMapping.Load() {
		return
	}
	report := func(outside []ma.Multiaddr) {
		// A router behind another NAT has no address that is of use.
		m.republish(func(p *presence) { p.mapped = ma.FilterAddrs(outside, address.IsPublic) })
	}
	portmap.Keep(ctx, m.localAddresses(), report)
	report(nil)
}
