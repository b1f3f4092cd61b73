package device

import (
	"cmp"

	"kith/app/api"
	"kith/app/internal/verdict"
	"kith/app/internal/wording"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p"
)

// siteFacts says how the copies are spread over sites, and which hosts are the farthest away.
func (g gatherer) siteFacts(hosts []swarm.Host) verdict.Sites {
	c, shortage := g.siteCensus, g.remembered.Shortage
	facts := verdict.Sites{
		Other: c.Reach == redundancy.Apart, MaybeOther: c.Reach == redundancy.MaybeApart,
		Lacking: c.Lacking.Chunks > 0 || c.CatalogLacking, LackingBytes: c.Lacking.Bytes,
		Unfit: shortage.Folders, RoomNeeded: shortage.Bytes,
	}
	// A visitor may really live where it is, so only copies at two sites are sure to outlast its home.
	if facts.Other && !facts.Lacking && c.Least < 2 && g.swarm.PlaceOf(g.keys.ID()).Visiting {
		facts.Other, facts.MaybeOther = false, true
	}
	for _, h := range hosts {
		if h.Expected && g.swarm.PlaceOf(h.Device).Reach == c.Reach {
			facts.Hosts = append(facts.Hosts, api.Text(g.members.nameOf(h.Device)))
		}
	}
	return facts
}

// siteGuess says what kith has guessed of this device's site. It is nil if the user has named
// the site, or if there is no other member to compare it with.
func (m *Membership) siteGuess() *api.Reason {
	own := m.swarm.PlaceOf(m.keys.ID())
	if own.Given || m.node.Alone() {
		return nil
	}
	guess := api.Reason{Code: api.ReasonSiteGuessed}
	for _, member := range m.members.active() {
		switch distance := m.swarm.PlaceOf(member.Device).Distance; {
		case member.Device == m.keys.ID():
		case distance == redundancy.Together:
			guess.Names = append(guess.Names, api.Text(member.Name))
		case distance == redundancy.Apart:
			guess.Count++
		default:
			guess.Total++
		}
	}
	return wording.Filled(guess)
}

// costToSites adds a cost if the removal takes the hosts from several sites to one.
func (r *removal) costToSites() {
	staying := map[string]bool{}
	var leaving []p2p.Member
	for _, m := range r.members.active() {
		switch {
		case m.Offered == 0:
		case r.targets(m):
			leaving = append(leaving, m)
		default:
			staying[cmp.Or(r.swarm.PlaceOf(m.Device).Site, m.Device.String())] = true
		}
	}
	cost := api.Reason{Code: api.ReasonCostLastSite}
	for _, m := range leaving {
		if site := r.swarm.PlaceOf(m.Device).Site; site != "" && !staying[site] {
			cost.Names = append(cost.Names, api.Text(m.Name))
		}
	}
	if len(staying) == 1 && len(cost.Names) > 0 {
		r.cost(cost)
	}
}
