package push

import (
	"slices"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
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

// Safe reports whether everything has all the copies that this swarm can give it, an off-site one included.
func (c Census) Safe() bool { return c.Short.Chunks == 0 && !c.CatalogShort }

// Census counts from the ledger and this machine's public space, and uses no network.
func (p *Pusher) Census() (Census, error) {
	c, _, err := p.CensusBySite()
	return c, err
}

// CensusBySite is Census, with the figures for sites.
func (p *Pusher) CensusBySite() (c Census, sites swarm.SiteCensus, err error) {
	goal, err := p.goal()
	if err != nil {
		return c, sites, err
	}
	sites = swarm.SiteCensus{Reach: goal.Reach, Counted: true}
	c = Census{Wanted: goal.Copies, Hosts: goal.Others, ByHost: map[crypto.DeviceID]HostCensus{}}
	head, err := p.catalogs.Head()
	if err != nil || head == 0 {
		return c, sites, err
	}
	counted, err := p.trusted()
	if err != nil {
		return c, sites, err
	}
	own, err := p.client.HostedForSelf()
	if err != nil {
		return c, sites, err
	}
	goal.HostsOwn = own.Chunks > 0
	t := tally{Census: &c, sites: &sites, goal: goal, roster: p.mesh.Roster(), counted: counted, online: map[crypto.DeviceID]bool{}}
	c.Least, c.Elsewhere, c.Online, c.Survives = len(counted), len(counted), len(counted), len(counted)
	sites.Least = len(counted)
	var everyHost []crypto.DeviceID
	for host := range counted {
		t.online[host] = p.reachable(host)
		everyHost = append(everyHost, host)
	}
	catalog := t.count(slices.DeleteFunc(everyHost, func(d crypto.DeviceID) bool { return d == goal.Claimant }), head, true)
	c.CatalogShort = catalog.short
	sites.CatalogLacking = !catalog.offSite
	err = p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if e.Number <= head {
			t.add(e)
		}
		return true
	})
	if err != nil {
		return c, sites, err
	}
	confirmations, err := p.private.Confirmations()
	for host, confirmation := range confirmations {
		c.ByHost[host] = HostCensus{Usage: c.ByHost[host].Usage, Confirmed: confirmation.Time}
	}
	return c, sites, err
}

type tally struct {
	*Census
	sites   *swarm.SiteCensus
	goal    placement.Goal
	counted trust
	online  map[crypto.DeviceID]bool
	roster  *roster.Roster
}

// A standing is what the copies of one chunk, or of the catalog, amount to.
type standing struct {
	copies  int
	short   bool // It lacks some copy that the swarm could give it.
	offSite bool
}

// count lowers the census's minimums for one chunk, or for the catalog. A holder counts
// only if it has the catalog up to the given record. One that is away may have handed its
// copy over since it confirmed, so such holders never lift the count past k.
func (t *tally) count(holders []crypto.DeviceID, record uint64, local bool) standing {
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
	t.sites.Least = min(t.sites.Least, survival.Sites)
	tooFew := t.goal.Missing(trusted) > 0
	t.sites.Counted = t.sites.Counted && !tooFew
	return standing{copies: max(survival.Copies, online), short: tooFew || t.goal.LacksOffSite(trusted), offSite: t.goal.OffSite(trusted)}
}

func (t *tally) add(e space.Entry) {
	plus := func(u space.Usage) space.Usage { return space.Usage{Chunks: u.Chunks + 1, Bytes: u.Bytes + e.Size} }
	found := t.count(e.Holders, e.Number, e.Local)
	copies := found.copies
	if !found.offSite {
		t.sites.Lacking = plus(t.sites.Lacking)
	}
	t.All = plus(t.All)
	// A holder that has yet to get the record is no copy, but the chunk is not lost either.
	confirmed := slices.ContainsFunc(e.Holders, func(host crypto.DeviceID) bool {
		_, counts := t.counted[host]
		return counts
	})
	if lost := !confirmed && !e.Local; lost {
		t.Missing = plus(t.Missing)
		t.Short = plus(t.Short)
	} else if found.short || copies == 0 && !e.Local {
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
