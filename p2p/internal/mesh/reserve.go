package mesh

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

// A device cannot be sure that it can be reached, so each keeps reservations with
// members that it could reach itself, and publishes them.
const (
	maxRelays = 2
	// Reservations are looked at after each change, at most every relayGap and at least every relayCheck.
	relayGap, relayCheck = time.Second, 5 * time.Second
	// relayRetry is how long a member that refused is left alone, and how often new ones are sought.
	relayRetry = 30 * time.Second
	renewEvery = 24 * time.Hour
	relayTag   = "relay"
)

// A reserver belongs to the one loop that keeps the reservations.
type reserver struct {
	*Mesh
	held    map[network.Conn]time.Time // Since when.
	refused map[network.Conn]time.Time
	sought  time.Time
}

func (m *Mesh) keepRelayed() {
	r := reserver{Mesh: m, held: map[network.Conn]time.Time{}, refused: map[network.Conn]time.Time{}}
	for {
		changed := m.Changed()
		r.renew()
		if !m.pause(relayGap, nil) || !m.pause(relayCheck, changed) {
			return
		}
	}
}

// renew leaves a relay that has gone published until another takes its place, so
// that a relay's restart costs the roster nothing.
func (r *reserver) renew() {
	r.presence.Lock()
	published := r.presence.relays
	r.presence.Unlock()
	maps.DeleteFunc(r.refused, func(_ network.Conn, at time.Time) bool { return time.Since(at) > relayRetry })
	var relays []crypto.DeviceID
	held := map[network.Conn]time.Time{}
	for _, c := range r.candidates(published) {
		if len(relays) < maxRelays && r.reserve(c.conn) {
			relays, held[c.conn] = append(relays, c.device), r.held[c.conn]
		}
	}
	for conn := range r.held {
		if device, _ := deviceOf(conn.RemotePeer()); !slices.Contains(relays, device) {
			r.host.ConnManager().Unprotect(conn.RemotePeer(), relayTag)
		}
	}
	if r.held = held; len(relays) < maxRelays && time.Since(r.sought) > relayRetry {
		r.sought = time.Now()
		r.seek(published)
	}
	for _, old := range published {
		if len(relays) < maxRelays && !slices.Contains(relays, old) && r.Roster().Admits(old) {
			relays = append(relays, old)
		}
	}
	if slices.SortFunc(relays, crypto.DeviceID.Compare); !slices.Equal(relays, published) {
		r.republish(func(p *presence) { p.relays = relays })
	}
}

type candidate struct {
	device crypto.DeviceID
	conn   network.Conn
	merit  int
	lot    crypto.ID // It spreads the swarm over its relays.
}

// candidates lists the connected members that relay, best first: those that this
// device has reached across the internet, then those that only say they can be
// reached, such as a machine in the same home with a forwarded port.
func (r *reserver) candidates(published []crypto.DeviceID) []candidate {
	var all []candidate
	self := r.Self()
	for _, p := range r.host.Network().Peers() {
		device, _ := deviceOf(p)
		c := candidate{device: device, conn: r.directConn(p), lot: crypto.Hash(slices.Concat(self[:], device[:]))}
		if c.conn == nil || !r.Online(device) {
			continue
		}
		if member, _ := r.Roster().Member(device); c.conn.Stat().Direction == network.DirOutbound && r.paths.get(c.conn).open {
			c.merit = 2
		} else if !seemsReachable(member) {
			continue
		}
		if slices.Contains(published, device) {
			c.merit++
		}
		if speaks, _ := r.host.Peerstore().FirstSupportedProtocol(p, proto.ProtoIDv2Hop); speaks != "" {
			all = append(all, c)
		}
	}
	slices.SortFunc(all, func(a, b candidate) int { return cmp.Or(b.merit-a.merit, a.lot.Compare(b.lot)) })
	return all
}

func seemsReachable(member roster.Member) bool {
	return slices.ContainsFunc(directAddresses(member), address.IsPublic)
}

func (r *reserver) reserve(conn network.Conn) bool {
	if since, ok := r.held[conn]; ok && time.Since(since) < renewEvery {
		return true
	} else if _, refused := r.refused[conn]; refused {
		return false
	}
	ctx, cancel := context.WithTimeout(r.ctx, dialTimeout)
	defer cancel()
	if _, err := client.Reserve(network.WithNoDial(ctx, "it is connected"), r.host, peer.AddrInfo{ID: conn.RemotePeer()}); err != nil {
		r.log.Debug("no reservation", "relay", conn.RemotePeer(), "error", err)
		r.refused[conn] = time.Now()
		return false
	}
	r.host.ConnManager().Protect(conn.RemotePeer(), relayTag)
	r.held[conn] = time.Now()
	return true
}

// seek dials members that may relay, for a big swarm in which no neighbour does.
func (r *reserver) seek(published []crypto.DeviceID) {
	others := r.Roster().Devices(func(m roster.Member) bool {
		return m.Standing == roster.Active && !r.Online(m.Device) && seemsReachable(m)
	})
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for _, device := range slices.Concat(published, others[:min(len(others), 2*maxRelays)]) {
		r.spawn(func() { _ = r.Connect(r.ctx, device) }) // One that answers is a candidate next time.
	}
}
