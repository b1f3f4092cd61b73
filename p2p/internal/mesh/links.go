package mesh

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// A link is a stream that stays open and carries nothing. Both ends see it open
// and close, so being neighbours is symmetric, as the random walks need.
const (
	linkProtocol = "/kith/link/1"

	// In a swarm of up to smallSwarm devices, all are neighbours. In a bigger one a
	// device picks ownLinks at random and accepts others up to maxLinks.
	smallSwarm, ownLinks, maxLinks = 32, 8, 48
	// reshuffle is how often a device in a big swarm swaps one of its links.
	reshuffle = 10 * time.Minute
	// maxRefreshTries bounds the dials of one Refresh in a big swarm that is mostly off.
	maxRefreshTries = 128

	firstRedial, lastRedial = 250 * time.Millisecond, 30 * time.Second
	// linksPerMember allows for both ends linking at once, and for links that are being replaced.
	linksPerMember = 6
	// A lookup in the DHT dials some twenty members, so one is made only this often.
	lookUpEvery = time.Minute
)

type links struct {
	sync.Mutex
	open    map[*wire.Conn]linkEnd
	dialing map[crypto.DeviceID]bool
	retries map[crypto.DeviceID]retry
	lookUps *rate.Limiter
}

type linkEnd struct {
	device crypto.DeviceID
	own    bool // This device opened it.
}

type retry struct {
	at       time.Time
	wait     time.Duration
	sequence uint64 // The member's presence when it failed.
}

func newLinks() links {
	return links{open: map[*wire.Conn]linkEnd{}, dialing: map[crypto.DeviceID]bool{}, retries: map[crypto.DeviceID]retry{},
		lookUps: rate.NewLimiter(rate.Every(lookUpEvery), 1)}
}

// Neighbours returns, in order, the members that this device has a link with.
func (m *Mesh) Neighbours() []crypto.DeviceID {
	m.links.Lock()
	defer m.links.Unlock()
	var devices []crypto.DeviceID
	for end := range maps.Values(m.links.open) {
		devices = append(devices, end.device)
	}
	slices.SortFunc(devices, crypto.DeviceID.Compare)
	return slices.Compact(devices)
}

func (m *Mesh) ownLinks() []*wire.Conn {
	m.links.Lock()
	defer m.links.Unlock()
	var conns []*wire.Conn
	for conn, end := range m.links.open {
		if end.own {
			conns = append(conns, conn)
		}
	}
	return conns
}

// wantedLinks picks eligible members to link with, so as to have enough.
func (m *Mesh) wantedLinks(eligible func(crypto.DeviceID) bool) []crypto.DeviceID {
	active, linked := m.Roster().Active(), m.Neighbours()
	small := len(active) <= smallSwarm
	candidates := slices.DeleteFunc(active, func(d crypto.DeviceID) bool {
		return d == m.Self() || slices.Contains(linked, d) || !eligible(d)
	})
	if small {
		return candidates
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	return candidates[:max(0, min(len(candidates), ownLinks-len(m.ownLinks()), maxLinks-len(linked)))]
}

// keepLinked redials lost neighbours, less and less often, and at once when the
// roster brings a new address.
func (m *Mesh) keepLinked() {
	for shuffled := time.Now(); ; {
		changed := m.Changed()
		if time.Since(shuffled) > reshuffle {
			shuffled = time.Now()
			m.dropLinks()
		}
		if !m.pause(m.redial(), changed) || !m.pause(minGossipGap, nil) {
			return
		}
	}
}

// dropLinks leaves a device in a big swarm one short of its own links.
func (m *Mesh) dropLinks() {
	if own := m.ownLinks(); len(m.Roster().Active()) > smallSwarm && len(own) >= ownLinks {
		rand.Shuffle(len(own), func(i, j int) { own[i], own[j] = own[j], own[i] })
		for _, conn := range own[ownLinks-1:] {
			conn.Reset()
		}
	}
}

// redial starts the dials that are due, and returns how long until the next may be.
func (m *Mesh) redial() time.Duration {
	m.links.Lock()
	dialing, retries := maps.Clone(m.links.dialing), maps.Clone(m.links.retries)
	m.links.Unlock()
	r, wait := m.Roster(), lastRedial
	wanted := m.wantedLinks(func(d crypto.DeviceID) bool {
		member, _ := r.Member(d)
		if left := time.Until(retries[d].at); left > 0 && retries[d].sequence == member.Sequence {
			wait = min(wait, left)
			return false
		}
		return !dialing[d]
	})
	if len(r.Active()) > smallSwarm {
		wanted = wanted[min(len(dialing), len(wanted)):]
	}
	m.links.Lock()
	defer m.links.Unlock()
	for _, device := range wanted {
		member, _ := r.Member(device)
		m.links.dialing[device] = true
		m.spawn(func() { m.tryLink(member) })
	}
	return wait
}

func (m *Mesh) tryLink(member roster.Member) {
	device := member.Device
	err := m.link(m.ctx, device)
	if errors.Is(err, wire.ErrOffline) && len(m.Neighbours()) > 0 && m.links.lookUps.Allow() && m.lookUp(device) {
		err = m.link(m.ctx, device)
	}
	if errors.Is(err, errEnoughLinks) {
		// It may be the only member whose address this device has. Its roster has the others'.
		_ = m.SyncRoster(m.ctx, device) // If this fails, it is tried again with the link.
	}
	m.links.Lock()
	delete(m.links.dialing, device)
	if err != nil {
		wait := min(max(2*m.links.retries[device].wait, firstRedial), lastRedial)
		m.links.retries[device] = retry{time.Now().Add(wait), wait, member.Sequence}
	}
	m.links.Unlock()
	m.signal()
}

var errEnoughLinks = errors.New("it has enough neighbours")

func (m *Mesh) link(ctx context.Context, to crypto.DeviceID) error {
	if slices.Contains(m.Neighbours(), to) {
		return nil
	}
	return m.openLink(ctx, to)
}

// moveLinks replaces this device's links that are still relayed although they need not
// be. The new link comes first, so that the two stay neighbours.
func (m *Mesh) moveLinks() {
	m.links.Lock()
	defer m.links.Unlock()
	for conn, end := range m.links.open {
		if end.own && !m.links.dialing[end.device] && conn.Superseded() {
			m.links.dialing[end.device] = true
			m.spawn(func() {
				_ = m.openLink(m.ctx, end.device) // If it fails, the link is made again like any that ends.
				conn.Reset()
				m.links.Lock()
				delete(m.links.dialing, end.device)
				m.links.Unlock()
				m.signal()
			})
		}
	}
}

func (m *Mesh) openLink(ctx context.Context, to crypto.DeviceID) error {
	conn, err := m.Open(ctx, to, linkProtocol)
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, conn.Reset)
	conn.Patience, conn.Limit = helloTimeout, 1
	accepted, err := wire.Receive[bool](conn)
	if stop(); err == nil && !accepted {
		err = errEnoughLinks
	}
	if err != nil {
		conn.Reset()
		return err
	}
	m.addLink(conn, linkEnd{to, true})
	m.spawn(func() { m.holdLink(conn, to, nil) })
	return nil
}

func (m *Mesh) acceptLink(_ context.Context, from crypto.DeviceID, conn *wire.Conn) error {
	if !m.hasRoomFor(from) {
		return wire.Send(conn, false)
	}
	m.addLink(conn, linkEnd{from, false})
	_ = wire.Send(conn, true) // If this failed, so will the read that holds the link.
	m.holdLink(conn, from, m.Roster())
	return nil
}

func (m *Mesh) hasRoomFor(device crypto.DeviceID) bool {
	m.links.Lock()
	defer m.links.Unlock()
	links := map[crypto.DeviceID]int{}
	for end := range maps.Values(m.links.open) {
		links[end.device]++
	}
	return links[device] < linksPerMember && (links[device] > 0 || len(links) < maxLinks)
}

func (m *Mesh) addLink(conn *wire.Conn, end linkEnd) {
	m.links.Lock()
	m.links.open[conn] = end
	delete(m.links.retries, end.device)
	m.links.Unlock()
	m.signal()
}

// holdLink passes on each roster that differs from told, until the link ends.
func (m *Mesh) holdLink(conn *wire.Conn, device crypto.DeviceID, told *roster.Roster) {
	ctx, cancel := context.WithCancel(m.ctx)
	defer cancel()
	m.spawn(func() { m.gossip(ctx, device, told) })
	conn.Patience = 0
	_, _ = conn.ReceiveBytes(0)
	conn.Reset()
	member, _ := m.Roster().Member(device)
	m.links.Lock()
	delete(m.links.open, conn)
	m.links.retries[device] = retry{time.Now().Add(firstRedial), firstRedial, member.Sequence}
	m.links.Unlock()
	m.signal()
}
