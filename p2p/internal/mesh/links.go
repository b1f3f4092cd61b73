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
// and close, so being neighbours is symmetric, as the random walks of elections need.
const (
	linkProtocol = "/kith/link/1"

	// In a swarm of up to smallSwarm devices, all are neighbours. In a bigger one a
	// device picks ownLinks at random and accepts others up to maxLinks.
	smallSwarm = 32
	ownLinks   = 8
	maxLinks   = 48
	// reshuffle is how often a device in a big swarm swaps one of its links.
	reshuffle = 10 * time.Minute
	// maxRefreshTries bounds the dials of one Refresh in a big swarm that is mostly off.
	maxRefreshTries = 128

	// The wait after a failed dial doubles from firstRedial up to lastRedial.
	firstRedial, lastRedial = 250 * time.Millisecond, 30 * time.Second
	// linksPerMember allows for both ends linking at once, and for links that are being replaced.
	linksPerMember = 6
	// A lookup in the DHT dials some twenty members, so one is made only this often.
	lookUpEvery = time.Minute
)

// links keeps this device linked with enough neighbours, and gossips with each.
type links struct {
	tasks     *tasks
	members   *membership
	conns     *connections
	streams   *streams
	gossip    *gossip
	directory *directory
	changes   *broadcast
	lookUps   *rate.Limiter

	mu      sync.Mutex
	open    map[*wire.Conn]linkEnd
	dialing map[crypto.DeviceID]bool
	retries map[crypto.DeviceID]retry
}

type linkEnd struct {
	device crypto.DeviceID
	own    bool // This device opened it.
}

// A retry is when to try again, and how long the wait until then was.
type retry struct {
	at       time.Time
	wait     time.Duration
	sequence uint64 // Of the member's presence at the time. A newer one ends the wait.
}

// neighbours returns, in order, the members that this device has a link with.
func (l *links) neighbours() []crypto.DeviceID {
	l.mu.Lock()
	defer l.mu.Unlock()
	var devices []crypto.DeviceID
	for end := range maps.Values(l.open) {
		devices = append(devices, end.device)
	}
	slices.SortFunc(devices, crypto.DeviceID.Compare)
	return slices.Compact(devices)
}

// ownLinks returns the links that this device opened.
func (l *links) ownLinks() []*wire.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	var conns []*wire.Conn
	for conn, end := range l.open {
		if end.own {
			conns = append(conns, conn)
		}
	}
	return conns
}

// wanted picks eligible members to link with, so as to have enough.
func (l *links) wanted(eligible func(crypto.DeviceID) bool) []crypto.DeviceID {
	active := l.members.roster().Active()
	linked := l.neighbours()
	small := len(active) <= smallSwarm
	candidates := slices.DeleteFunc(active, func(d crypto.DeviceID) bool {
		return d == l.members.self() || slices.Contains(linked, d) || !eligible(d)
	})
	if small {
		return candidates
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	return candidates[:max(0, min(len(candidates), ownLinks-len(l.ownLinks()), maxLinks-len(linked)))]
}

// run redials lost neighbours, less and less often, and at once when the
// roster brings a new address.
func (l *links) run() {
	for shuffled := time.Now(); ; {
		changed := l.changes.next()
		if time.Since(shuffled) > reshuffle {
			shuffled = time.Now()
			l.dropOne()
		}
		if !l.tasks.pause(l.redial(), changed) || !l.tasks.pause(minGossipGap, nil) {
			return
		}
	}
}

// dropOne leaves a device in a big swarm one short of its own links, so that it picks a new one.
func (l *links) dropOne() {
	if own := l.ownLinks(); len(l.members.roster().Active()) > smallSwarm && len(own) >= ownLinks {
		rand.Shuffle(len(own), func(i, j int) { own[i], own[j] = own[j], own[i] })
		for _, conn := range own[ownLinks-1:] {
			conn.Reset()
		}
	}
}

// redial starts the dials that are due, and returns how long until the next may be.
func (l *links) redial() time.Duration {
	l.mu.Lock()
	dialing := maps.Clone(l.dialing)
	retries := maps.Clone(l.retries)
	l.mu.Unlock()
	r := l.members.roster()
	wait := lastRedial
	wanted := l.wanted(func(d crypto.DeviceID) bool {
		member, _ := r.Member(d)
		if left := time.Until(retries[d].at); left > 0 && retries[d].sequence == member.Sequence {
			wait = min(wait, left)
			return false
		}
		return !dialing[d]
	})
	if len(r.Active()) > smallSwarm { // The dials under way count towards the links that it lacks.
		wanted = wanted[min(len(dialing), len(wanted)):]
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, device := range wanted {
		member, _ := r.Member(device)
		l.dialing[device] = true
		l.tasks.spawn(func() { l.tryLink(member) })
	}
	return wait
}

// forgetFailures has every member that is wanted dialled again now.
func (l *links) forgetFailures() {
	l.conns.forgetSilences()
	l.mu.Lock()
	clear(l.retries)
	l.mu.Unlock()
	l.changes.notify()
}

// tryLink asks the DHT for a member that is not at its published addresses, and
// schedules the next try if that fails too.
func (l *links) tryLink(member roster.Member) {
	device := member.Device
	err := l.link(l.tasks.ctx, device)
	if errors.Is(err, wire.ErrOffline) && len(l.neighbours()) > 0 && l.lookUps.Allow() && l.directory.lookUp(l.tasks.ctx, device) {
		err = l.link(l.tasks.ctx, device)
	}
	if errors.Is(err, errEnoughLinks) {
		// It may be the only member whose address this device has. Its roster has the others'.
		_ = l.gossip.sync(l.tasks.ctx, device) // If this fails, it is tried again with the link.
	}
	l.mu.Lock()
	delete(l.dialing, device)
	if err != nil {
		wait := min(max(2*l.retries[device].wait, firstRedial), lastRedial)
		l.retries[device] = retry{time.Now().Add(wait), wait, member.Sequence}
	}
	l.mu.Unlock()
	l.changes.notify()
}

var errEnoughLinks = errors.New("it has enough neighbours")

func (l *links) link(ctx context.Context, to crypto.DeviceID) error {
	if slices.Contains(l.neighbours(), to) {
		return nil
	}
	return l.openLink(ctx, to)
}

// moveOffRelays replaces this device's links that are still relayed although they need not
// be. The new link comes first, so that the two stay neighbours.
func (l *links) moveOffRelays() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn, end := range l.open {
		if end.own && !l.dialing[end.device] && conn.Superseded() {
			l.dialing[end.device] = true
			l.tasks.spawn(func() {
				_ = l.openLink(l.tasks.ctx, end.device) // If it fails, the link is made again like any that ends.
				conn.Reset()
				l.mu.Lock()
				delete(l.dialing, end.device)
				l.mu.Unlock()
				l.changes.notify()
			})
		}
	}
}

func (l *links) openLink(ctx context.Context, to crypto.DeviceID) error {
	conn, err := l.streams.open(ctx, to, linkProtocol)
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, conn.Reset)
	conn.Patience = helloTimeout
	conn.Limit = 1
	accepted, err := wire.Receive[bool](conn)
	stop()
	if err == nil && !accepted {
		err = errEnoughLinks
	}
	if err != nil {
		conn.Reset()
		return err
	}
	l.add(conn, linkEnd{to, true})
	l.tasks.spawn(func() { l.hold(conn, to, nil) })
	return nil
}

func (l *links) accept(_ context.Context, from crypto.DeviceID, conn *wire.Conn) error {
	if !l.hasRoomFor(from) {
		return wire.Send(conn, false)
	}
	l.add(conn, linkEnd{from, false})
	_ = wire.Send(conn, true) // If this failed, so will the read that holds the link.
	l.hold(conn, from, l.members.roster())
	return nil
}

func (l *links) hasRoomFor(device crypto.DeviceID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	count := map[crypto.DeviceID]int{}
	for end := range maps.Values(l.open) {
		count[end.device]++
	}
	return count[device] < linksPerMember && (count[device] > 0 || len(count) < maxLinks)
}

func (l *links) add(conn *wire.Conn, end linkEnd) {
	l.mu.Lock()
	l.open[conn] = end
	delete(l.retries, end.device)
	l.mu.Unlock()
	l.changes.notify()
}

// hold gossips with a neighbour until its link ends. told is as for gossip.keepInformed.
func (l *links) hold(conn *wire.Conn, device crypto.DeviceID, told *roster.Roster) {
	ctx, cancel := context.WithCancel(l.tasks.ctx)
	defer cancel()
	l.tasks.spawn(func() { l.gossip.keepInformed(ctx, device, told) })
	conn.Patience = 0
	_, _ = conn.ReceiveBytes(0) // Nothing is sent on a link, so this returns when it ends.
	conn.Reset()
	member, _ := l.members.roster().Member(device)
	l.mu.Lock()
	delete(l.open, conn)
	l.retries[device] = retry{time.Now().Add(firstRedial), firstRedial, member.Sequence}
	l.mu.Unlock()
	l.changes.notify()
}
