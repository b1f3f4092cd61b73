package mesh

import (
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

// presence is all that goes into the device's entry in the roster.
type presence struct {
	sync.Mutex
	profile   Profile
	announced []ma.Multiaddr // By the user. Port 0 stands for the one listened on.
	mapped    []ma.Multiaddr // By the router.
	relays    []crypto.DeviceID
}

// SetProfile publishes a new presence if the profile has changed.
func (m *Mesh) SetProfile(p Profile) error {
	return m.changePresence(func(own *presence) { own.profile = p })
}

// SetAnnounce sets addresses that lead to this device but are not its machine's:
// a DNS name, or a port that a router forwards.
func (m *Mesh) SetAnnounce(texts []string) error {
	announced, err := address.ParseAnnounce(texts)
	if err != nil {
		return err
	}
	m.presence.Lock()
	m.presence.announced = announced
	m.presence.Unlock()
	if !m.started.Load() {
		return nil
	}
	return m.publishPresence()
}

// ownAddresses puts those that reach furthest first, and the relays last. It needs m.presence.
func (m *Mesh) ownAddresses() []ma.Multiaddr {
	local := m.localAddresses()
	var addrs []ma.Multiaddr
	for _, addr := range m.presence.announced {
		if i := slices.IndexFunc(local, func(a ma.Multiaddr) bool { return address.IsTCP(a) == address.IsTCP(addr) }); i < 0 {
			continue
		} else if address.Port(addr) == 0 {
			addr = address.WithPort(addr, address.Port(local[i]))
		}
		addrs = append(addrs, addr)
	}
	for _, addr := range slices.Concat(m.presence.mapped, local) {
		if !ma.Contains(addrs, addr) && len(addrs) < roster.MaxAddresses-maxRelays {
			addrs = append(addrs, addr)
		}
	}
	for _, relay := range m.presence.relays {
		addrs = append(addrs, address.Through(peerOf(relay)))
	}
	return addrs
}

func (m *Mesh) publishPresence() error { return m.changePresence(func(*presence) {}) }

// changePresence signs a new presence unless the roster has the same already.
func (m *Mesh) changePresence(change func(*presence)) error {
	m.presence.Lock()
	defer m.presence.Unlock()
	change(&m.presence)
	p := m.presence.profile
	err := m.update(func(r *roster.Roster) (*roster.Roster, error) {
		old, _ := r.Member(m.Self())
		// The clock only helps a device that was rolled back to outbid its old self.
		next := roster.Presence{Sequence: max(old.Sequence+1, uint64(max(time.Now().Unix(), 0))),
			Name: p.Name, Offered: p.Offered, Left: p.Left, Serves: p.Serves, Addresses: old.Addresses}
		if m.started.Load() {
			// A closing host has no addresses, which is no news.
			if addrs := m.ownAddresses(); m.ctx.Err() == nil {
				next.Addresses = address.Strings(addrs)
			}
		}
		if ProfileOf(old) == p && slices.Equal(old.Addresses, next.Addresses) {
			return r, nil
		}
		entry, err := roster.Sign(m.device.SigningKey, r.Swarm(), roster.Statement{Presence: &next})
		if err != nil {
			return nil, err
		}
		return r.With(entry)
	})
	if err == nil {
		// On a full disk the device must still start, to restore or to free space.
		if err := m.state.save(); err != nil {
			m.log.Warn("the roster is not saved", "error", err)
		}
	}
	return err
}

// republish is changePresence for loops, which have no caller to tell of an error.
func (m *Mesh) republish(change func(*presence)) {
	if err := m.changePresence(change); err != nil {
		m.log.Warn("this device's addresses are not published", "error", err)
	}
}

// directAddresses returns those of a member's addresses that need no relay.
func directAddresses(member roster.Member) []ma.Multiaddr {
	return ma.FilterAddrs(address.Parse(member.Addresses), address.IsDirect)
}

// relaysOf returns the members through which a member says that it can be reached.
func (m *Mesh) relaysOf(member roster.Member) []crypto.DeviceID {
	var relays []crypto.DeviceID
	for _, addr := range address.Parse(member.Addresses) {
		id, _ := address.Relay(addr)
		if relay, ok := deviceOf(id); ok && m.Roster().Admits(relay) && len(relays) < maxRelays {
			relays = append(relays, relay)
		}
	}
	return relays
}

// Addresses returns where this device can be reached without a relay, each complete
// with its ID. Before Start, they are those that it last published.
func (m *Mesh) Addresses() []string {
	self, _ := m.Roster().Member(m.Self())
	addresses := []string{}
	for _, addr := range directAddresses(self) {
		addresses = append(addresses, addr.String()+"/p2p/"+m.host.ID().String())
	}
	return addresses
}
