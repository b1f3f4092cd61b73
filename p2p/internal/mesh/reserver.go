package mesh

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"kith/crypto"
	"kith/p2p/internal/roster"
)

const (
	maxRelays = 2
	// Reservations are looked at after each change, at most every relayGap and at least every relayCheck.
	relayGap, relayCheck = time.Second, 5 * time.Second
	// relayRetry is how long a member that refused is left alone, and how often new ones are sought.
	relayRetry = 30 * time.Second
	renewEvery = 24 * time.Hour
	relayTag   = "relay"
)

// A reserver keeps reservations with members that this device could reach itself, and
// publishes them as its relays. Every device does, as none can be sure that it is reachable.
// Only the goroutine that calls run uses it.
type reserver struct {
	host     *node
	tasks    *tasks
	members  *membership
	conns    *connections
	dialer   *dialer
	presence *presence
	changes  *broadcast
	log      *slog.Logger

	held    map[network.Conn]time.Time // When each reservation was made.
	refused map[network.Conn]time.Time
	sought  time.Time // When seek last ran.
}

func (r *reserver) run() {
	for {
		changed := r.changes.next()
		r.renew()
		if !r.tasks.pause(relayGap, nil) || !r.tasks.pause(relayCheck, changed) {
			return
		}
	}
}

// renew reserves with the best candidates. A relay that has gone stays published until
// another takes its place, so that a relay's restart does not change the roster.
func (r *reserver) renew() {
	published := r.presence.currentRelays()
	maps.DeleteFunc(r.refused, func(_ network.Conn, at time.Time) bool { return time.Since(at) > relayRetry })
	var relays []crypto.DeviceID
	held := map[network.Conn]time.Time{}
	for _, c := range r.candidates(published) {
		if len(relays) < maxRelays && r.reserve(c.conn) {
			relays = append(relays, c.device)
			held[c.conn] = r.held[c.conn]
		}
	}
	for conn := range r.held {
		if device, _ := deviceOf(conn.RemotePeer()); !slices.Contains(relays, device) {
			r.host.ConnManager().Unprotect(conn.RemotePeer(), relayTag)
		}
	}
	r.held = held
	if len(relays) < maxRelays && time.Since(r.sought) > relayRetry {
		r.sought = time.Now()
		r.seek(published)
	}
	for _, old := range published {
		if len(relays) < maxRelays && !slices.Contains(relays, old) && r.members.roster().Admits(old) {
			relays = append(relays, old)
		}
	}
	slices.SortFunc(relays, crypto.DeviceID.Compare)
	if !slices.Equal(relays, published) {
		r.presence.setRelays(relays)
	}
}

type candidate struct {
	device   crypto.DeviceID
	conn     network.Conn
	score    int
	tieBreak crypto.ID // It differs for each pair of devices, which spreads the swarm over its relays.
}

// candidates lists the connected members that relay, best first: those that this
// device has reached across the internet, then those that only say they can be
// reached, such as a machine in the same home with a forwarded port, or that an introducer led to.
func (r *reserver) candidates(published []crypto.DeviceID) []candidate {
	var all []candidate
	self := r.members.self()
	for _, p := range r.host.Network().Peers() {
		device, _ := deviceOf(p)
		c := candidate{device: device, conn: r.host.directConn(p), tieBreak: crypto.Hash(slices.Concat(self[:], device[:]))}
		if c.conn == nil || !r.conns.online(device) {
			continue
		}
		if member, _ := r.members.roster().Member(device); c.conn.Stat().Direction == network.DirOutbound && r.conns.pathOf(c.conn).open {
			c.score = 2
		} else if !seemsReachable(member) && !r.conns.pathOf(c.conn).introduced {
			continue
		}
		if slices.Contains(published, device) {
			c.score++
		}
		if speaks, _ := r.host.Peerstore().FirstSupportedProtocol(p, proto.ProtoIDv2Hop); speaks != "" {
			all = append(all, c)
		}
	}
	slices.SortFunc(all, func(a, b candidate) int { return cmp.Or(b.score-a.score, a.tieBreak.Compare(b.tieBreak)) })
	return all
}

func (r *reserver) reserve(conn network.Conn) bool {
	if since, ok := r.held[conn]; ok && time.Since(since) < renewEvery {
		return true
	}
	if _, refused := r.refused[conn]; refused {
		return false
	}
	ctx, cancel := context.WithTimeout(r.tasks.ctx, dialTimeout)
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
	others := r.members.roster().Devices(func(m roster.Member) bool {
		return m.Standing == roster.Active && !r.conns.online(m.Device) && seemsReachable(m)
	})
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for _, device := range slices.Concat(published, others[:min(len(others), 2*maxRelays)]) {
		r.tasks.spawn(func() { _ = r.dialer.connect(r.tasks.ctx, device) }) // One that answers is a candidate next time.
	}
}
