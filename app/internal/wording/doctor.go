package wording

import (
	"errors"
	"fmt"
	"slices"

	"kith/app/api"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// A Diagnosis is what the doctor found, with what else its words depend on.
type Diagnosis struct {
	p2p.Diagnosis
	NameOf    func(crypto.DeviceID) string
	Reach     swarm.Reach
	AbsenceOf func(crypto.DeviceID) swarm.Absence
	// IdleHost says that this device is set to give space, and is not serving. MeantToBeOpen says that
	// it announces an address, or has its router forward one.
	Revoked, Serving, IdleHost, MeantToBeOpen bool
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

// AdviceOn says what to do about one member. Where it cannot tell a machine that is off from one
// that is cut off, it does not claim to.
func (d Diagnosis) AdviceOn(p p2p.Probe) string {
	const check = "Check that it is on and runs `kith serve`. "
	const connect = "run `kith address` there, and `kith connect` with that line here."
	absence := d.AbsenceOf(p.Device)
	switch {
	case p.Route == p2p.Relayed:
		return fmt.Sprintf("This works, but uses the bandwidth of %s. For a direct link, let UDP through both routers, "+
			"or make either machine reachable with UPnP or a forwarded port.", d.NameOf(p.Relay))
	case p.Err == nil:
		return ""
	case !errors.Is(p.Err, p2p.ErrOffline):
		return fmt.Sprintf("It answered, but: %v.", p.Err)
	case absence.Cause == swarm.NotPunched:
		return "It is on, and answered through an introducer, but a router on the way lets no direct connection through."
	case !p.HasAddress:
		return "It has never said where it is. Run `kith serve` there."
	case d.LoopbackOnly:
		return check + "If it is on another machine, this one must listen on more than loopback."
	case d.Reach.NoNetwork:
		return ""
	case absence.Cause == swarm.NotListening:
		return fmt.Sprintf("A machine is on at its address, %s, but kith does not listen there. Run `kith serve` on it. If its address has changed, %s",
			absence.Address, connect)
	case absence.Cause == swarm.Displaced:
		return fmt.Sprintf("Another kith device answers at its address, %s. If it has a new address, %s If its machine was set up anew, "+
			"retire this device with `kith member remove`.", absence.Address, connect)
	case absence.Cause == swarm.SilentNearby:
		return fmt.Sprintf("Its address, %s, is on this network, so it is most likely off or asleep. %s"+
			"If one of you has gone to another home, see `kith doctor --help`.", absence.Address, check)
	case absence.Cause == swarm.NotAdvertised:
		return "The introducers do not lead to it. " + check + "Then check that `kith config get introducers` there names the same ones as here."
	case len(p.Relays) > 0:
		return check + fmt.Sprintf("It is also reached through %s, so check there too.", d.list(p.Relays))
	case p.HasPublicAddress:
		return check + "Then check that its router and firewall let its port in. If its address has changed, " + connect
	}
	return check + "It has no address that is known to work from another home, and no relay."
}

// Advice gives the steps that concern this device or the whole swarm.
func (d Diagnosis) Advice() (advice []string) {
	add := func(when bool, text string) {
		if when {
			advice = append(advice, text)
		}
	}
	add(d.Revoked, "This device was retired, or its owner removed from the swarm: ask an admin.")
	add(d.IdleHost, "`kith serve` is not running here, so members cannot reach this device or store on it.")
	add(d.LoopbackOnly, "This device listens only on loopback, so it reaches only this machine. `kith config set listen \"\"` opens every interface.")
	add(d.Reach.NoNetwork, "This machine is on no network. Check its cable or its Wi-Fi.")
	if d.LoopbackOnly || d.Reach.NoNetwork {
		return advice
	}
	add(d.Reach.Self == swarm.Closed && d.MeantToBeOpen, "A member in another home has just tried this device's public addresses, and got no answer. "+
		"Check the router's forwarded port, the `announce` setting and this machine's firewall.")
	betweenHomes := d.adviceWithoutIntroducers()
	if len(d.Reach.Introducers.Chosen) > 0 {
		betweenHomes = d.adviceWithIntroducers()
	}
	add(betweenHomes != "", betweenHomes)
	return advice
}

// away reports whether some member is offline for one of these causes.
func (d Diagnosis) away(causes ...swarm.AbsenceCause) bool {
	return slices.ContainsFunc(d.Probes, func(p p2p.Probe) bool {
		return errors.Is(p.Err, p2p.ErrOffline) && slices.Contains(causes, d.AbsenceOf(p.Device).Cause)
	})
}

// adviceWithoutIntroducers speaks of routers only if no better cause is known.
func (d Diagnosis) adviceWithoutIntroducers() string {
	allAnswered := !slices.ContainsFunc(d.Probes, func(p p2p.Probe) bool { return p.Err != nil })
	noWayIn := d.Reach.Swarm < swarm.Untested
	switch {
	case d.Reach.Swarm == swarm.Open:
		return ""
	case noWayIn && allAnswered:
		return "That is enough for the members that there are now. A machine in another home needs a member that can be reached from outside. " + waysIn + "."
	case !d.away(swarm.Unexplained):
		return ""
	case noWayIn:
		return "No member can be reached from outside its own home, so members in different homes cannot connect. " + waysIn + "."
	case d.Dialled || d.Dials || len(d.Relays) > 0:
		return ""
	}
	return "No member outside this home is connected. Check this machine's internet connection. " +
		"If it works, no member may be reachable from outside its own home. " + waysIn + "."
}

func (d Diagnosis) adviceWithIntroducers() string {
	const needsWayIn = " Introducers carry no backups, so the swarm needs a member that can be reached from outside. " + p2p.Remedies + "."
	introducers := d.Reach.Introducers
	switch {
	case introducers.Connected == 0:
		return "No introducer answers. Check this machine's internet connection, and the `introducers` setting."
	case d.Serving && !introducers.Advertised:
		return "The introducers answer, but none passes calls on to this device, so other homes cannot find it. At least one must run a libp2p relay."
	case d.Reach.Swarm == swarm.Open && !d.away(swarm.NotPunched):
		return ""
	case introducers.PortVaries:
		return "This home's router picks a new port for every connection, which defeats hole punching." + needsWayIn
	case introducers.NoUDP:
		return "No introducer can be reached over UDP, which hole punching needs. This network may block it." + needsWayIn
	case d.away(swarm.NotPunched):
		return "Hole punching failed. kith keeps trying, but some routers always defeat it, and `kith doctor` on the other machine may show that its own does." + needsWayIn
	}
	return ""
}
