package mesh

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/fault"
	"kith/internal/redundancy"
	"kith/p2p/internal/address"
	"kith/p2p/internal/dwelling"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/lan"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	// The site protocol is one whereMessage each way.
	siteProtocol   = "/kith/site/1"
	maxWhereSize   = 1 << 10
	whereTimeout   = 3 * time.Second
	lookAgainAfter = 10 * time.Minute
	// Changes gather before the members are looked at: for longer in a bigger swarm, where
	// each new presence costs more.
	minLocateGap, locateGapPerDevice = 500 * time.Millisecond, 100 * time.Millisecond
)

// A whereMessage asks or says where a device is now. A question has only SeenAt and State.
type whereMessage struct {
	SeenAt netip.Addr     `cbor:"1,keyasint,omitzero"` // The other end's address, as the sender sees it.
	State  dwelling.State `cbor:"2,keyasint,omitempty"`
	Moves  uint32         `cbor:"3,keyasint,omitempty"`
	Public []netip.Addr   `cbor:"4,keyasint,omitempty"`
}

// A locator gathers evidence of which members share this device's site, and which do not,
// and publishes it. It notes only what it sees while both machines are at home.
type locator struct {
	host      *node
	tasks     *tasks
	members   *membership
	conns     *connections
	streams   *streams
	presence  *presence
	residence *residence
	gossip    *gossip
	changes   *broadcast

	mu    sync.Mutex
	tried map[crypto.DeviceID]attempt
}

// An attempt is a look at a member. Another is of use only later, or once the circumstances differ.
type attempt struct {
	circumstances
	at time.Time
}

type circumstances struct {
	conn        network.Conn
	link        uint64
	own, theirs uint64 // The sequences of the two presences.
	searched    bool
}

// run looks at the members that are online, whenever something has changed.
func (l *locator) run() {
	for {
		changed := l.changes.next()
		if !l.tasks.pause(minLocateGap+locateGapPerDevice*time.Duration(len(l.members.others())), nil) {
			return
		}
		l.locate(l.tasks.ctx, l.members.others(), true)
		if !l.tasks.pause(lookAgainAfter, changed) {
			return
		}
	}
}

// locate looks at those of some members that are online, and publishes what is new. With
// search, it also takes a second to ask the local network for them.
func (l *locator) locate(ctx context.Context, devices []crypto.DeviceID, search bool) {
	here := l.residence.look()
	onLink := sync.OnceValue(func() []lan.Device {
		if !search {
			return nil
		}
		return findOnce(ctx, here.link.Networks)
	})
	var mu sync.Mutex
	found := map[crypto.DeviceID]sighting{}
	fanout.Each(devices, func(device crypto.DeviceID) error {
		r := l.members.roster()
		self, _ := r.Member(l.members.self())
		member, _ := r.Member(device)
		now := circumstances{l.host.directConn(peerOf(device)), here.link.ID, self.Sequence, member.Sequence, search}
		if !l.conns.online(device) || l.isSettled(r, self, member) || l.hasTried(device, now) {
			return nil
		}
		seen, err := l.sight(ctx, here, member, now.conn, onLink)
		if err == nil {
			l.noteTried(device, now)
			mu.Lock()
			defer mu.Unlock()
			found[device] = seen
		}
		return err
	})
	if len(found) > 0 && l.residence.look().link.ID == here.link.ID { // It may have left meanwhile.
		l.presence.changeWhereabouts(func(w roster.Whereabouts) roster.Whereabouts {
			return withSightings(l.members.roster(), l.members.self(), w, found)
		})
	}
}

// isSettled reports whether no sighting could change what is known of two members. Two that
// have named their sites can still visit each other, unless they are on one machine.
func (l *locator) isSettled(r *roster.Roster, a, b roster.Member) bool {
	bothNamed := a.Whereabouts.Name != "" && b.Whereabouts.Name != ""
	return r.Sites().Distance(a.Device, b.Device) == redundancy.Together || bothNamed && l.host.gate.loopbackOnly
}

func (l *locator) hasTried(device crypto.DeviceID, now circumstances) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	last := l.tried[device]
	now.searched = now.searched || last.searched
	return last.circumstances == now && time.Since(last.at) < lookAgainAfter
}

func (l *locator) noteTried(device crypto.DeviceID, now circumstances) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tried[device] = attempt{now, time.Now()}
}

// sight finds out where a member is. conn is nil if the member is reached through a relay.
func (l *locator) sight(ctx context.Context, here surroundings, member roster.Member, conn network.Conn, onLink func() []lan.Device) (sighting, error) {
	seen := sighting{mark: roster.MarkOf(member.Device, member.Whereabouts.Moves), distance: redundancy.MaybeApart}
	if l.isOnThisMachine(conn) {
		seen.distance = redundancy.Together
		return seen, nil
	}
	known := l.members.roster().Sites().Distance(l.members.self(), member.Device)
	beside := runsOverLink(conn, here.link, member) || l.answersOnLink(here.link, member, onLink)
	if !beside && (known == redundancy.Apart || here.state == dwelling.Away) {
		return seen, nil
	}
	where, err := l.ask(ctx, member.Device, whereMessage{SeenAt: remoteIP(conn), State: here.state})
	if marked, ok := errors.AsType[*fault.Error](err); ok && marked.Kind == fault.Incompatible {
		seen.oldRelease, err = true, nil
		where = whereMessage{State: dwelling.ProbablyHome, Moves: member.Whereabouts.Moves}
		if conn != nil && isPublic(remoteIP(conn)) && here.link.Networks.Has(l.conns.pathOf(conn).source) {
			where.Public = []netip.Addr{remoteIP(conn)}
		}
	}
	if beside && err == nil {
		l.residence.noteNeighbour(here, where.State, known)
		if where.State != dwelling.AtHome && !seen.oldRelease {
			err = l.gossip.sync(ctx, member.Device) // It may just have published that it is visiting.
		}
	}
	seen.doubtful = min(here.state, where.State) != dwelling.AtHome
	switch {
	case err != nil || min(here.state, where.State) == dwelling.Away || where.Moves != member.Whereabouts.Moves:
	case beside:
		seen.distance = redundancy.Together
	case dwelling.Apart(l.residence.publicAddresses(here.link, where.SeenAt), where.Public):
		seen.distance = redundancy.Apart
	}
	return seen, err
}

func remoteIP(conn network.Conn) netip.Addr {
	if conn == nil {
		return netip.Addr{}
	}
	return address.IP(conn.RemoteMultiaddr())
}

// isOnThisMachine does not trust a connection that only comes in from loopback, as a proxy's does.
func (l *locator) isOnThisMachine(conn network.Conn) bool {
	return l.host.gate.loopbackOnly || remoteIP(conn).IsLoopback() && conn.Stat().Direction == network.DirOutbound
}

// runsOverLink reports whether a connection shows a member to be on this device's link. One that
// comes in may only seem to start there: a router, a VPN box or Docker may have put its own address on it.
func runsOverLink(conn network.Conn, link dwelling.Link, member roster.Member) bool {
	ip := remoteIP(conn)
	if !link.Networks.OnLink(ip) {
		return false
	}
	isTheirs := slices.ContainsFunc(directAddresses(member), func(a ma.Multiaddr) bool { return address.IP(a) == ip })
	return conn.Stat().Direction == network.DirOutbound || isTheirs && ip != link.Gateway
}

// answersOnLink finds a member that is on the link, although the connection to it takes
// another way, such as a VPN. It asks only for one whose addresses make that possible.
func (l *locator) answersOnLink(link dwelling.Link, member roster.Member, onLink func() []lan.Device) bool {
	if !slices.ContainsFunc(directAddresses(member), func(a ma.Multiaddr) bool { return link.Networks.OnLink(address.IP(a)) }) {
		return false
	}
	finder := lanFinder{members: l.members}
	return slices.ContainsFunc(onLink(), func(found lan.Device) bool { return finder.tagOf(member.Device, found.Tag[:saltSize]) == found.Tag })
}

func (l *locator) ask(ctx context.Context, device crypto.DeviceID, question whereMessage) (where whereMessage, err error) {
	ctx, cancel := context.WithTimeout(ctx, whereTimeout)
	defer cancel()
	err = l.streams.call(ctx, device, siteProtocol, func(conn *wire.Conn) error {
		conn.Limit = maxWhereSize
		if err := wire.Send(conn, question); err != nil {
			return err
		}
		where, err = wire.Receive[whereMessage](conn)
		return err
	})
	return where, err
}

// answer says nothing of where a device is while it travels.
func (l *locator) answer(_ context.Context, from crypto.DeviceID, conn *wire.Conn) error {
	conn.Limit = maxWhereSize
	question, err := wire.Receive[whereMessage](conn)
	if err != nil {
		return err
	}
	here := l.residence.look()
	r, direct := l.members.roster(), l.host.directConn(peerOf(from))
	if asker, _ := r.Member(from); runsOverLink(direct, here.link, asker) {
		l.residence.noteNeighbour(here, question.State, r.Sites().Distance(l.members.self(), from))
	}
	if here.state == dwelling.Away {
		return wire.Send(conn, whereMessage{})
	}
	self, _ := l.members.roster().Member(l.members.self())
	return wire.Send(conn, whereMessage{SeenAt: remoteIP(direct), State: here.state, Moves: self.Whereabouts.Moves,
		Public: l.residence.publicAddresses(here.link, question.SeenAt)})
}
