package wording

import (
	"errors"
	"fmt"

	"kith/app/api"
	"kith/crypto"
	"kith/p2p"
)

const noReachableMember = "No member can be reached from outside its own home, so members in different homes cannot connect. " + p2p.Remedies + "."

// A Diagnosis is what the doctor found, with what else its words depend on.
type Diagnosis struct {
	p2p.Diagnosis
	NameOf func(crypto.DeviceID) string
	// Enclosed says that no member can be reached from outside its own network. IdleHost says
	// that this device is set to give space, and is not serving.
	Revoked, Enclosed, IdleHost bool
}

// Summary says in one sentence who can be reached. away names those who cannot.
func (d Diagnosis) Summary(away []string) api.Text {
	switch others := len(d.Probes); {
	case others == 0:
		return "This device is alone in its swarm."
	case len(away) == 0:
		return api.Text(fmt.Sprintf("Every member can be reached: %d of %[1]d.", others))
	default:
		return api.Text(fmt.Sprintf("%d of %s can be reached. Out of reach: %s.", others-len(away), plural(int64(others), "member"),
			names(api.Reason{Names: api.Texts(away)})))
	}
}

func (d Diagnosis) list(devices []crypto.DeviceID) string {
	var r api.Reason
	for _, device := range devices {
		r.Names = append(r.Names, api.Text(d.NameOf(device)))
	}
	return names(r)
}

// AdviceOn says what to do about one member. It cannot tell a machine that is off from one that is
// unreachable, and does not claim to.
func (d Diagnosis) AdviceOn(p p2p.Probe) string {
	const check = "Check that it is on and runs `kith serve`. "
	switch {
	case p.Route == p2p.Relayed:
		return fmt.Sprintf("This works, but uses the bandwidth of %s. For a direct link, let UDP through both routers, "+
			"or make either machine reachable with UPnP or a forwarded port.", d.NameOf(p.Relay))
	case p.Err == nil:
		return ""
	case !errors.Is(p.Err, p2p.ErrOffline):
		return fmt.Sprintf("It answered, but: %v.", p.Err)
	case !p.HasAddress:
		return "It has never said where it is. Run `kith serve` there."
	case d.LoopbackOnly:
		return check + "If it is on another machine, this one must listen on more than loopback."
	case len(p.Relays) > 0:
		return check + fmt.Sprintf("It is also reached through %s, so check there too.", d.list(p.Relays))
	case p.HasPublicAddress:
		return check + "Then check that its router and firewall let its port in, and that `kith status` there shows its present address."
	}
	return check + "It has only addresses inside its own network and no relay, so from another network it needs a reachable member."
}

// Advice gives the steps that concern this device or the whole swarm.
func (d Diagnosis) Advice(away int) (advice []string) {
	add := func(when bool, text string) {
		if when {
			advice = append(advice, text)
		}
	}
	add(d.Revoked, "This device was retired, or its owner removed from the swarm: ask an admin.")
	add(d.IdleHost, "`kith serve` is not running here, so members cannot reach this device or store on it.")
	add(d.LoopbackOnly, "This device listens only on loopback, so it reaches only this machine. `kith config set listen \"\"` opens every interface.")
	if d.LoopbackOnly || d.Dialled || d.Dials || len(d.Relays) > 0 {
		return advice
	}
	add(d.Enclosed && away > 0, noReachableMember)
	add(d.Enclosed && away == 0, "That is enough inside one home or VPN. A machine elsewhere needs a member that can be reached from outside. "+p2p.Remedies+".")
	add(!d.Enclosed && away > 0, "No member outside this home is connected. Check this machine's internet connection. "+
		"If it works, no member may be reachable from outside its own home. "+p2p.Remedies+".")
	return advice
}
