package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"kith/app/api"
	"kith/crypto"
	"kith/p2p"
)

const noReachableMember = "No member can be reached from outside its own home, so members in different homes cannot connect. " + p2p.Remedies + "."

var routes = map[p2p.Route]api.Route{
	p2p.Unreachable: api.RouteNone, p2p.Nearby: api.RouteLocal, p2p.Direct: api.RouteDirect, p2p.Relayed: api.RouteRelayed,
}

// Doctor tries every member now, and says what to do about those out of reach.
func (d *Device) Doctor(ctx context.Context, _ api.None, _ Reporter) (api.Diagnosis, error) {
	if !d.serving {
		if err := d.connect(ctx); err != nil {
			return api.Diagnosis{}, err
		}
	}
	found := d.Node.Diagnose(ctx)
	result := api.Diagnosis{Serving: d.serving, Reachable: found.Dialled, Addresses: d.Node.Addresses(),
		Mapped: append([]string{}, found.Mapped...), Observed: append([]string{}, found.Observed...),
		Relays: api.Texts(d.namesOf(found.Relays)), Members: []api.Contact{}}
	var away []string
	for _, p := range found.Probes {
		c := api.Contact{Name: api.Text(d.nameOf(p.Device)), Device: p.Device.String(), Reachable: p.Err == nil,
			Route: routes[p.Route], Address: p.Address, Advice: api.Text(d.adviseOn(p, found))}
		if p.Route == p2p.Relayed {
			c.Relay = api.Text(d.nameOf(p.Relay))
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
	result.Healthy, result.Advice = len(away) == 0, api.Texts(d.advise(found, len(away)))
	switch others := len(found.Probes); {
	case others == 0:
		result.Summary = "This device is alone in its swarm."
	case result.Healthy:
		result.Summary = api.Text(fmt.Sprintf("Every member can be reached: %d of %[1]d.", others))
	default:
		result.Summary = api.Text(fmt.Sprintf("%d of %s can be reached. Out of reach: %s.", others-len(away), plural(others, "member"), list(away)))
	}
	return result, ctx.Err()
}

func (d *Device) namesOf(devices []crypto.DeviceID) []string {
	names := make([]string, len(devices))
	for i, device := range devices {
		names[i] = d.nameOf(device)
	}
	return names
}

// adviseOn cannot tell a machine that is off from one that is cut off, and does not claim to.
func (d *Device) adviseOn(p p2p.Probe, found p2p.Diagnosis) string {
	const check = "Check that it is on and runs `kith serve`. "
	switch {
	case p.Route == p2p.Relayed:
		return fmt.Sprintf("This works, but uses the bandwidth of %s. For a direct link, let UDP through both routers, "+
			"or make either machine reachable with UPnP or a forwarded port.", d.nameOf(p.Relay))
	case p.Err == nil:
		return ""
	case !errors.Is(p.Err, p2p.ErrOffline):
		return fmt.Sprintf("It answered, but: %v.", p.Err)
	case !p.HasAddress:
		return "It has never said where it is. Run `kith serve` there."
	case found.LoopbackOnly:
		return check + "If it is on another machine, this one must listen on more than loopback."
	case len(p.Relays) > 0:
		return check + fmt.Sprintf("It is also reached through %s, so check there too.", list(d.namesOf(p.Relays)))
	case p.HasPublicAddress:
		return check + "Then check that its router and firewall let its port in, and that `kith status` there shows its present address."
	}
	return check + "It has only addresses inside its own network and no relay, so from another network it needs a reachable member."
}

// advise gives the steps that concern this device or the whole swarm.
func (d *Device) advise(found p2p.Diagnosis, away int) (advice []string) {
	add := func(when bool, text string) {
		if when {
			advice = append(advice, text)
		}
	}
	add(d.Node.Revoked(), "This device was retired, or its owner removed from the swarm: ask an admin.")
	add(!d.serving && d.Settings().Public > 0, "`kith serve` is not running here, so members cannot reach this device or store on it.")
	add(found.LoopbackOnly, "This device listens only on loopback, so it reaches only this machine. `kith config set listen \"\"` opens every interface.")
	if found.LoopbackOnly || found.Dialled || found.Dials || len(found.Relays) > 0 {
		return advice
	}
	enclosed := d.Node.Enclosed()
	add(enclosed && away > 0, noReachableMember)
	add(enclosed && away == 0, "That is enough inside one home or VPN. A machine elsewhere needs a member that can be reached from outside. "+p2p.Remedies+".")
	add(!enclosed && away > 0, "No member outside this home is connected. Check this machine's internet connection. "+
		"If it works, no member may be reachable from outside its own home. "+p2p.Remedies+".")
	return advice
}
