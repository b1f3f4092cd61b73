package heal

import (
	"context"
	"slices"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
)

// A host cannot tell which folder a chunk belongs to. So it sends a chunk to the hosts that
// are off-site for its claimant only if they have room for everything. Otherwise it leaves
// their room to the claimant, which fills it with whole folders.

// farHosts are the hosts that are farthest from one site.
type farHosts struct {
	distance redundancy.Distance
	hosts    []crypto.DeviceID
	// lacking is the size of the chunks here that the site's devices claim, and none of those hosts has.
	lacking int64
	scarce  bool
}

// offSite is what one check knows of the room away from each claimant's site.
type offSite struct {
	from map[*redundancy.Site]*farHosts
	// heads has the number of each claimant's newest record here.
	heads map[crypto.DeviceID]uint64
}

// weighSites finds the sites whose off-site room is scarce. It must run after compare.
func (c *check) weighSites(context.Context) error {
	if !c.roster.Sites().Several() {
		return nil
	}
	hosts := placement.Holders(c.roster, c.roster.Devices(roster.Member.Hosts))
	c.offSite = offSite{map[*redundancy.Site]*farHosts{}, map[crypto.DeviceID]uint64{}}
	err := c.Public.Scan(space.Everything(), func(n space.Note) bool {
		holders := placement.Holders(c.roster, c.live(n.Holders))
		for _, site := range c.spreadOf(n).Claimants {
			if c.offSite.from[site] == nil {
				c.offSite.from[site] = farthestFrom(site, hosts)
			}
			if far := c.offSite.from[site]; redundancy.Farthest(site, holders) < far.distance {
				far.lacking += n.Size
			}
		}
		return true
	})
	k, _ := c.roster.Copies()
	for _, far := range c.offSite.from {
		var room int64
		for _, host := range far.hosts {
			room += max(c.info[host].Room, 0)
		}
		// The nearer hosts share the chunks, so this one sees only its part of what is lacking.
		nearer := max(len(hosts)-len(far.hosts), k)
		far.scarce = far.lacking*int64(nearer)/int64(k) > room
	}
	return err
}

func farthestFrom(site *redundancy.Site, hosts []placement.Holder) *farHosts {
	far := &farHosts{distance: redundancy.Farthest(site, hosts)}
	for _, host := range hosts {
		if far.distance > redundancy.Together && site.Distance(host.Site) == far.distance {
			far.hosts = append(far.hosts, host.Device)
		}
	}
	return far
}

func (c *check) spreadOf(n space.Note) redundancy.Spread {
	k, _ := c.roster.Copies()
	return redundancy.SpreadFor(k, placement.Residents(c.roster, n.Claims.Claimants()...))
}

// leftToClaimants returns the hosts on which only a chunk's claimants may place it: those
// whose room is scarce, or may turn out to be once a running backup has ended.
func (c *check) leftToClaimants(n space.Note) (hosts []crypto.DeviceID) {
	for _, one := range n.Claims {
		far := c.offSite.from[c.roster.Sites().Of(one.Device)]
		if far != nil && !one.Released && c.active(one.Device) && (far.scarce || !c.isRecorded(one)) {
			hosts = append(hosts, far.hosts...)
		}
	}
	return hosts
}

// isRecorded reports whether this host has the catalog record that commits a claim.
func (c *check) isRecorded(one claim.Claim) bool {
	head, known := c.offSite.heads[one.Device]
	if !known {
		summary, _ := c.Catalogs.Summary(one.Device) // If it cannot be read, the claimant places the copy.
		head = summary.Number
		c.offSite.heads[one.Device] = head
	}
	return one.Number <= head
}

// picksWithRoom returns the hosts that would get new copies of a chunk, of those that have room for it.
func (c *check) picksWithRoom(job *placement.Job) []crypto.DeviceID {
	if job.Missing(job.Holders) <= 0 && !c.roster.Sites().Several() {
		return nil
	}
	withRoom := *job
	withRoom.Avoid = slices.Concat(job.Avoid, slices.DeleteFunc(c.placer.Hosts(), func(host crypto.DeviceID) bool { return c.info[host].Room >= job.Size }))
	return c.placer.Picks(&withRoom)
}

// keepsSites reports whether a chunk could leave this host, as far as sites go, once its job is done.
func (c *check) keepsSites(job *placement.Job) bool {
	after := placement.Holders(c.roster, append(job.Staying(), c.picksWithRoom(job)...))
	return redundancy.KeepsSites(job.Spread, placement.Residents(c.roster, c.self)[0], after)
}
