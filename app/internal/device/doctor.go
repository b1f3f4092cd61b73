package device

import (
	"cmp"
	"context"
	"slices"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/internal/swarm"
	"kith/p2p"
)

var routes = map[p2p.Route]api.Route{
	p2p.Unreachable: api.RouteNone, p2p.Nearby: api.RouteLocal, p2p.Direct: api.RouteDirect, p2p.Relayed: api.RouteRelayed,
}

// A Doctor finds out which members can be reached.
type Doctor struct {
	settings func() *settings.Settings
	serving  bool
	node     *p2p.Node
	reacher  swarm.Reacher

	members *directory
	network *connector
}

// Diagnose tries every member now, and says what to do about those out of reach.
func (d *Doctor) Diagnose(ctx context.Context, _ api.None, _ Reporter) (api.Diagnosis, error) {
	if !d.serving {
		if err := d.network.connect(ctx); err != nil {
			return api.Diagnosis{}, err
		}
	}
	found := d.node.Diagnose(ctx)
	reach := d.reacher.TestReach(ctx)
	words := wording.Diagnosis{Diagnosis: found, NameOf: d.members.nameOf, Reach: reach, AbsenceOf: d.reacher.Absence,
		Revoked: d.node.Revoked(), Serving: d.serving, IdleHost: !d.serving && d.settings().Public > 0,
		MeantToBeOpen: len(d.settings().Announce) > 0 || len(found.Mapped) > 0}
	result := api.Diagnosis{Serving: d.serving, Addresses: d.node.Addresses(),
		Reachable: reach.Self == swarm.Open || found.Dialled && reach.Self != swarm.Closed,
		Tested:    reach.Self == swarm.Open || reach.Self == swarm.Closed,
		Introducers: api.Introducers{Chosen: append([]string{}, reach.Introducers.Chosen...),
			Connected: reach.Introducers.Connected, Advertised: reach.Introducers.Advertised},
		Mapped: append([]string{}, found.Mapped...), Observed: append([]string{}, found.Observed...),
		Relays: api.Texts(d.members.namesOf(found.Relays)), Members: []api.Contact{}}
	var away []string
	for _, p := range found.Probes {
		c := api.Contact{Name: api.Text(d.members.nameOf(p.Device)), Device: p.Device.String(), Reachable: p.Err == nil,
			Route: routes[p.Route], Address: p.Address, Advice: api.Text(words.AdviceOn(p))}
		if p.Route == p2p.Relayed {
			c.Relay = api.Text(d.members.nameOf(p.Relay))
		}
		if c.Reachable {
			c.RoundTripMS = float64(p.RoundTrip.Microseconds()) / 1000
		} else {
			away = append(away, string(c.Name))
		}
		result.Members = append(result.Members, c)
	}
	slices.SortStableFunc(result.Members, func(a, b api.Contact) int { return cmp.Compare(a.Name, b.Name) })
	slices.Sort(away)
	result.Healthy, result.Advice = len(away) == 0, api.Texts(words.Advice())
	result.Summary = words.Summary(away)
	return result, ctx.Err()
}
