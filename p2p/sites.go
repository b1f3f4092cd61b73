package p2p

import (
	"context"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/roster"
)

func (u unreleased) CensusBySite() (swarm.Census, swarm.SiteCensus, error) {
	return u.n.pusher.CensusBySite()
}

func (u unreleased) SetContents(c swarm.Contents) { u.n.pusher.SetContents(c) }

func (u unreleased) Shortage() (swarm.Shortage, bool) { return u.n.pusher.Shortage() }

func (u unreleased) PlaceOf(device crypto.DeviceID) swarm.Place {
	r := u.n.mesh.Roster()
	member, known := r.Member(device)
	if !known {
		return swarm.Place{}
	}
	return swarm.Place{Site: r.Sites().Of(device).Name, Given: member.Whereabouts.Name != "", Visiting: member.Whereabouts.Visiting,
		Distance: r.Sites().Distance(u.n.mesh.Self(), device), Reach: r.Sites().Reach(u.n.mesh.Self(), device)}
}

func (u unreleased) SetSite(name string) { u.n.mesh.SetSite(name) }

func (u unreleased) Locate(ctx context.Context) {
	u.n.mesh.Locate(ctx, u.n.mesh.Roster().Active())
}

func (u unreleased) AtSite(name string) []crypto.DeviceID {
	r := u.n.mesh.Roster()
	return r.Devices(func(m roster.Member) bool {
		site := r.Sites().Of(m.Device)
		return m.Standing == roster.Active && site.Name != "" && roster.SiteKey(site.Name) == roster.SiteKey(name)
	})
}

func (u unreleased) LostWith(device crypto.DeviceID) []crypto.DeviceID {
	r := u.n.mesh.Roster()
	return r.Devices(func(m roster.Member) bool {
		return roster.MayHold(m) && r.Sites().Reach(device, m.Device) < redundancy.Apart
	})
}
