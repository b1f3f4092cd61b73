package push

import (
	"maps"
	"math"
	"slices"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
)

// onlineGrace is the least time for which a confirmation counts while its host is connected.
const onlineGrace = 24 * time.Hour

// A trust maps each host whose confirmations count to the number of the last record
// that it has of this device's catalog.
type trust map[crypto.DeviceID]uint64

// trusted returns the hosts that have confirmed within the grace period and are not in
// doubt. A confirmation from the future is as bad as an old one: the clock has moved.
func (p *Pusher) trusted() (trust, error) {
	confirmations, err := p.private.Confirmations()
	r := p.mesh.Roster()
	t := trust{}
	for host, c := range confirmations {
		grace := time.Duration(p.grace.Load())
		if p.reachable(host) {
			grace = max(grace, onlineGrace)
		}
		if isActive(r, host) && time.Since(c.Time).Abs() <= grace {
			t[host] = c.Number
		}
	}
	return t.without(p.doubts), err
}

// including returns a copy of t with some hosts that are online. They count as having
// the whole catalog, because the pass will send them any record that they lack.
func (t trust) including(hosts []crypto.DeviceID) trust {
	all := trust{}
	maps.Copy(all, t)
	for _, host := range hosts {
		all[host] = math.MaxUint64
	}
	return all
}

// without takes the hosts that are in doubt out of t, and returns it.
func (t trust) without(d *doubts) trust {
	for host := range d.all() {
		delete(t, host)
	}
	return t
}

// among returns those of a chunk's holders that count. A host does not count if it went
// away before it got the catalog record of the backup that needs the chunk.
func (t trust) among(e space.Entry) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(e.Holders), func(d crypto.DeviceID) bool { return t[d] < e.Number })
}

// expected reports whether copies are to be waited for on a member. The first release
// offers space even where it only runs from cron, and does not say whether it serves.
// So a member that does not say so is expected only once it has answered.
func expected(m roster.Member, met bool) bool { return m.Hosts() && (m.Serves || met) }

// goal returns how many copies the device's chunks should have.
func (p *Pusher) goal() (placement.Goal, error) {
	confirmations, err := p.private.Confirmations()
	r := p.mesh.Roster()
	self := p.mesh.Self()
	others := r.Devices(func(m roster.Member) bool {
		_, met := confirmations[m.Device]
		return m.Device != self && expected(m, met)
	})
	k, _ := r.Copies()
	site := r.Sites().Of(self)
	return placement.Goal{Claimant: self, Copies: k, Others: len(others), Site: site, Reach: redundancy.Farthest(site, placement.Holders(r, others))}, err
}

// Hosts describes the other members that take the device's chunks, or have some.
func (p *Pusher) Hosts() ([]swarm.Host, error) {
	confirmations, err := p.private.Confirmations()
	doubted := p.doubts.all()
	var hosts []swarm.Host
	for _, m := range p.mesh.Roster().Members() {
		_, met := confirmations[m.Device]
		if m.Device != p.mesh.Self() && m.Standing == roster.Active && (roster.MayHold(m) || met) {
			hosts = append(hosts, swarm.Host{Device: m.Device, Expected: expected(m, met), MayHold: roster.MayHold(m), Met: met, Doubt: doubted[m.Device].Why})
		}
	}
	return hosts, err
}

// Availability returns a function that says where a chunk in the ledger can be had.
func (p *Pusher) Availability() (func(space.Entry) swarm.Availability, error) {
	counted, err := p.trusted()
	if err != nil {
		return nil, err
	}
	goal, err := p.goal()
	r := p.mesh.Roster()
	online := trust{}
	for host, number := range counted {
		if p.reachable(host) {
			online[host] = number
		}
	}
	return func(e space.Entry) (ways swarm.Availability) {
		add := func(way swarm.Availability, holds bool) {
			if holds {
				ways |= way
			}
		}
		trusted := placement.Holders(r, counted.among(e))
		members := placement.Holders(r, slices.DeleteFunc(slices.Clone(e.Holders), func(d crypto.DeviceID) bool { return !isActive(r, d) }))
		add(swarm.FromOnline, goal.Recoverable(placement.Holders(r, online.among(e))))
		add(swarm.FromTrusted, goal.Recoverable(trusted))
		add(swarm.FromAnyHolder, goal.Recoverable(members))
		add(swarm.FromSomewhere, e.Local || redundancy.Readable(members))
		add(swarm.WithAllCopies, goal.Recoverable(trusted) && goal.Missing(trusted) == 0)
		add(swarm.FromOtherSite, goal.OffSite(trusted))
		add(swarm.FromAnyOtherSite, goal.OffSite(members))
		return ways
	}, err
}
