package mesh

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

// A Profile is what a device tells the swarm about itself, besides its addresses.
type Profile struct {
	Name    string
	Offered int64
	Left    bool
	Serves  bool
}

// ProfileOf returns the profile that a member has published.
func ProfileOf(m roster.Member) Profile { return Profile{m.Name, m.Offered, m.Left, m.Serves} }

// presence publishes this device's entry in the roster: its profile, whereabouts and addresses.
type presence struct {
	tasks    *tasks
	members  *membership
	listener *listener
	log      *slog.Logger

	mu          sync.Mutex
	listening   bool // Until then, the addresses that were last published stay.
	profile     Profile
	whereabouts roster.Whereabouts
	announced   []ma.Multiaddr // By the user. Port 0 stands for the one listened on.
	mapped      []ma.Multiaddr // By the router.
	relays      []crypto.DeviceID
}

// newPresence starts from what the device last published.
func newPresence(tasks *tasks, members *membership, listener *listener, log *slog.Logger) *presence {
	self, _ := members.roster().Member(members.self())
	return &presence{tasks: tasks, members: members, listener: listener, log: log, profile: ProfileOf(self), whereabouts: self.Whereabouts, relays: members.relaysOf(self)}
}

// start publishes the addresses of a device that has begun to listen.
func (p *presence) start() error { return p.publish(func() { p.listening = true }) }

func (p *presence) setProfile(profile Profile) error {
	return p.publish(func() { p.profile = profile })
}

func (p *presence) changeWhereabouts(change func(roster.Whereabouts) roster.Whereabouts) {
	p.publishOrWarn(func() { p.whereabouts = change(p.whereabouts) })
}

func (p *presence) setAnnounced(texts []string) error {
	announced, err := address.ParseAnnounce(texts)
	if err != nil {
		return err
	}
	p.mu.Lock()
	p.announced = announced
	listening := p.listening
	p.mu.Unlock()
	if !listening {
		return nil
	}
	return p.publish(func() {})
}

func (p *presence) setMapped(addrs []ma.Multiaddr) { p.publishOrWarn(func() { p.mapped = addrs }) }

func (p *presence) setRelays(relays []crypto.DeviceID) { p.publishOrWarn(func() { p.relays = relays }) }

// republish puts the entry right if the machine's addresses, or the roster, have changed.
func (p *presence) republish() { p.publishOrWarn(func() {}) }

func (p *presence) currentRelays() []crypto.DeviceID {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.relays)
}

func (p *presence) currentMapped() []ma.Multiaddr {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.mapped)
}

// addresses puts those that reach furthest first, and the relays last. It needs p.mu.
func (p *presence) addresses() []ma.Multiaddr {
	local := p.listener.addresses()
	var addrs []ma.Multiaddr
	for _, addr := range p.announced {
		i := slices.IndexFunc(local, func(a ma.Multiaddr) bool { return address.IsTCP(a) == address.IsTCP(addr) })
		if i < 0 { // The device does not listen on this transport.
			continue
		}
		if address.Port(addr) == 0 {
			addr = address.WithPort(addr, address.Port(local[i]))
		}
		addrs = append(addrs, addr)
	}
	for _, addr := range slices.Concat(p.mapped, local) {
		if !ma.Contains(addrs, addr) && len(addrs) < roster.MaxAddresses-maxRelays {
			addrs = append(addrs, addr)
		}
	}
	for _, relay := range p.relays {
		addrs = append(addrs, address.Through(peerOf(relay)))
	}
	return addrs
}

// publish runs change under p.mu, and signs a new entry unless the roster has the same already.
func (p *presence) publish(change func()) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	err := p.members.update(func(r *roster.Roster) (*roster.Roster, error) {
		old, _ := r.Member(p.members.self())
		// The entry with the highest sequence wins. Going by the clock lets a device that
		// was restored from an old image overtake the entries that it has forgotten.
		next := roster.Presence{Sequence: max(old.Sequence+1, uint64(max(time.Now().Unix(), 0))),
			Name: p.profile.Name, Offered: p.profile.Offered, Left: p.profile.Left, Serves: p.profile.Serves, Addresses: old.Addresses,
			Whereabouts: p.whereabouts}
		if p.listening {
			// A host that is closing has no addresses, which must not be published.
			if addrs := p.addresses(); p.tasks.ctx.Err() == nil {
				next.Addresses = address.Strings(addrs)
			}
		}
		if ProfileOf(old) == p.profile && old.Whereabouts.Equal(p.whereabouts) && slices.Equal(old.Addresses, next.Addresses) {
			return r, nil
		}
		entry, err := roster.Sign(p.members.device.SigningKey, r.Swarm(), roster.Statement{Presence: &next})
		if err != nil {
			return nil, err
		}
		return r.With(entry)
	})
	if err == nil {
		p.members.saveOrWarn() // On a full disk the device must still start, to restore or to free space.
	}
	return err
}

// publishOrWarn is publish for loops, which have no caller to tell of an error.
func (p *presence) publishOrWarn(change func()) {
	if err := p.publish(change); err != nil {
		p.log.Warn("this device's addresses are not published", "error", err)
	}
}

// directAddresses returns those of a member's addresses that need no relay.
func directAddresses(member roster.Member) []ma.Multiaddr {
	return ma.FilterAddrs(address.Parse(member.Addresses), address.IsDirect)
}

// seemsReachable reports whether a member has published an address at which other homes are
// likely to get in. Only a connection from one shows that they do.
func seemsReachable(member roster.Member) bool {
	return slices.ContainsFunc(directAddresses(member), address.MayBeOpen)
}
