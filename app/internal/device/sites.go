package device

import (
	"kith/app/api"
	"kith/app/internal/verdict"
	"kith/app/internal/wording"
	"kith/internal/redundancy"
	"kith/internal/swarm"
)

// siteFacts says how the copies are spread over sites, and which hosts are the farthest away.
func (g gatherer) siteFacts(hosts []swarm.Host) verdict.Sites {
	c, shortage := g.siteCensus, g.remembered.Shortage
	facts := verdict.Sites{
		Other: c.Reach == redundancy.Apart, MaybeOther: c.Reach == redundancy.MaybeApart,
		Lacking: c.Lacking.Chunks > 0 || c.CatalogLacking, LackingBytes: c.Lacking.Bytes,
		Unfit: shortage.Folders, RoomNeeded: shortage.Bytes,
	}
	for _, h := range hosts {
		if h.Expected && g.swarm.PlaceOf(h.Device).Distance == c.Reach {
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
