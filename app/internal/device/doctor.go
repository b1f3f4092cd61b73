package device

import (
	"cmp"
	"context"
	"slices"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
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
	words := wording.Diagnosis{Diagnosis: found, NameOf: d.members.nameOf, Revoked: d.node.Revoked(), Enclosed: d.node.Enclosed(),
		IdleHost: !d.serving && d.settings().Public > 0}
	result := api.Diagnosis{Serving: d.serving, Reachable: found.Dialled, Addresses: d.node.Addresses(),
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
	result.Healthy, result.Advice = len(away) == 0, api.Texts(words.Advice(len(away)))
	result.Summary = words.Summary(away)
	return result, ctx.Err()
}
