package push

import (
	"slices"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
)

// A Census says how safe a device's snapshots are, by what hosts have confirmed.
// The catalog counts as one more chunk: without it, the rest cannot be found.
type Census struct {
	Wanted int // The swarm's copies.
	Hosts  int // How many hosts the swarm has besides this device.
	// Least is the fewest confirmed copies that any chunk has, Elsewhere the fewest
	// on other machines, and Online the fewest that could be fetched just now.
	Least, Elsewhere, Online int
	// Survives is how many machines can be lost at once, whichever they are.
	Survives int
	// All the chunks that the snapshots need; those that lack copies; and those of
	// them that are not on this machine and have no confirmed copy at all.
	All, Short, Missing space.Usage
	// CatalogShort says that too few hosts have the latest record.
	CatalogShort bool
	// ByCopies counts the chunks that have 0, 1, 2, … copies.
	ByCopies []int64
	ByHost   map[crypto.DeviceID]HostCensus
}

// A HostCensus is what one host keeps for this device.
type HostCensus struct {
	space.Usage
	Confirmed time.Time
}

// Safe reports whether everything has all the copies that this swarm can give it.
func (c Census) Safe() bool { return c.Short.Chunks == 0 && !c.CatalogShort }

// Census counts from the ledger and this machine's public space, and uses no network.
func (p *Pusher) Census() (Census, error) {
	goal, err := p.goal()
	if err != nil {
		return Census{}, err
	}
	c := Census{Wanted: goal.Copies, Hosts: goal.Others, ByHost: map[crypto.DeviceID]HostCensus{}}
	head, err := p.catalogs.Head()
	if err != nil || head == 0 {
		return c, err
	}
	counted, err := p.trusted()
	if err != nil {
		return c, err
	}
	own, err := p.client.HostedForSelf()
	if err != nil {
		return c, err
	}
	goal.HostsOwn = own.Chunks > 0
	t := tally{Census: &c, goal: goal, roster: p.mesh.Roster(), counted: counted, online: map[crypto.DeviceID]bool{}}
	c.Least, c.Elsewhere, c.Online, c.Survives = len(counted), len(counted), len(counted), len(counted)
	var everyHost []crypto.DeviceID
	for host := range counted {
		t.online[host] = p.reachable(host)
		everyHost = append(everyHost, host)
	}
	_, missing := t.count(slices.DeleteFunc(everyHost, func(d crypto.DeviceID) bool { return d == goal.Claimant }), head, true)
	c.CatalogShort = missing > 0
	err = p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if e.Number <= head {
			t.add(e)
		}
		return true
	})
	if err != nil {
		return c, err
	}
	confirmations, err := p.private.Confirmations()
	for host, confirmation := range confirmations {
		c.ByHost[host] = HostCensus{c.ByHost[host].Usage, confirmation.Time}
	}
	return c, err
}

type tally struct {
	*Census
	goal    placement.Goal
	counted trust
	online  map[crypto.DeviceID]bool
	roster  *roster.Roster
}

// count lowers the census's minimums for one chunk, or for the catalog. A holder counts
// only if it has the catalog up to the given record. One that is away may have handed its
// copy over since it confirmed, so such holders never lift the count past k.
func (t *tally) count(holders []crypto.DeviceID, record uint64, local bool) (copies, missing int) {
	counting := make([]crypto.DeviceID, 0, len(holders))
	online := 0
	for _, host := range holders {
		if number, ok := t.counted[host]; ok && (number >= record || host == t.goal.Claimant) {
			counting = append(counting, host)
			if t.online[host] {
				online++
			}
		}
	}
	trusted := placement.Holders(t.roster, counting)
	survival := t.goal.Survives(trusted, local)
	t.Least = min(t.Least, survival.Copies)
	t.Elsewhere = min(t.Elsewhere, survival.Elsewhere)
	t.Survives = min(t.Survives, survival.Machines)
	t.Online = min(t.Online, online, survival.Copies)
	return max(survival.Copies, online), t.goal.Missing(trusted)
}

func (t *tally) add(e space.Entry) {
	plus := func(u space.Usage) space.Usage { return space.Usage{Chunks: u.Chunks + 1, Bytes: u.Bytes + e.Size} }
	copies, missing := t.count(e.Holders, e.Number, e.Local)
	t.All = plus(t.All)
	if lost := copies == 0 && !e.Local; lost {
		t.Missing = plus(t.Missing)
		t.Short = plus(t.Short)
	} else if missing > 0 {
		t.Short = plus(t.Short)
	}
	for len(t.ByCopies) <= copies {
		t.ByCopies = append(t.ByCopies, 0)
	}
	t.ByCopies[copies]++
	for _, host := range e.Holders {
		t.ByHost[host] = HostCensus{Usage: plus(t.ByHost[host].Usage)}
	}
}
