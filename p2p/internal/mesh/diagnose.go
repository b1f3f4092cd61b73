package mesh

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/wire"
)

const (
	// Remedies are the ways to make a member reachable from other homes.
	Remedies = "On one machine that stays on, do one of these: turn on UPnP or NAT-PMP in its router; " +
		"forward its port (5484 unless you changed it), TCP and UDP, and run `kith config set announce NAME_OR_IP`; " +
		"join all machines in a VPN such as WireGuard or Tailscale; or add a member that has a public address"

	// answerTimeout is how long a connected member has to show that it works.
	answerTimeout = 10 * time.Second
	// punchWait is the age at which a relayed connection is taken to stay so.
	punchWait = 6 * time.Second
)

// A Route is how a member is reached.
type Route uint8

// The routes.
const (
	Unreachable Route = iota
	Nearby            // Directly, on this machine or the local network.
	Direct
	Relayed
)

// A Probe is what came of trying one member.
type Probe struct {
	Device    crypto.DeviceID
	Route     Route
	Address   string          // Its end of a direct connection.
	Relay     crypto.DeviceID // The member in between, if it is relayed.
	RoundTrip time.Duration
	// Err says why it is unreachable.
	Err error
	// What it has published: any address at all, a public one, and its relays.
	HasAddress, HasPublicAddress bool
	Relays                       []crypto.DeviceID
}

// A Diagnosis is how this device and its swarm reach each other.
type Diagnosis struct {
	LoopbackOnly bool
	// Mapped are the addresses that the router forwards, and Observed the IP
	// addresses from which members see this device connect.
	Mapped, Observed []string
	// Relays are the members that are online and relay for this device.
	Relays []crypto.DeviceID
	// Dialled says that a member has connected to this device from outside its home,
	// and Dials that this device has so connected to a member.
	Dialled, Dials bool
	Probes         []Probe
}

// A doctor makes a Diagnosis.
type doctor struct {
	host     *node
	tasks    *tasks
	members  *membership
	networks *localNetworks
	conns    *connections
	dialer   *dialer
	gossip   *gossip
	presence *presence
}

func (d *doctor) diagnose(ctx context.Context) Diagnosis {
	result := Diagnosis{LoopbackOnly: d.host.gate.loopbackOnly}
	others := d.members.others()
	if len(others) > 0 {
		result.Probes = make([]Probe, len(others))
	}
	fanout.Each(others, func(device crypto.DeviceID) error {
		result.Probes[slices.Index(others, device)] = d.probe(ctx, device)
		return nil
	})
	for _, addr := range d.conns.observedAddresses() {
		if ip := address.IP(addr).String(); !slices.Contains(result.Observed, ip) {
			result.Observed = append(result.Observed, ip)
		}
	}
	for _, conn := range d.host.Network().Conns() {
		switch {
		case !d.conns.pathOf(conn).open || !d.members.admits(conn.RemotePeer()):
		case conn.Stat().Direction == network.DirInbound:
			result.Dialled = true
		default:
			result.Dials = true
		}
	}
	result.Mapped = address.Strings(d.presence.currentMapped())
	result.Relays = slices.DeleteFunc(d.presence.currentRelays(), func(relay crypto.DeviceID) bool { return !d.conns.online(relay) })
	return result
}

// probe connects to a member, gives hole punching a moment, and times a roster exchange.
func (d *doctor) probe(ctx context.Context, device crypto.DeviceID) Probe {
	p := Probe{Device: device, Err: d.dialer.connect(ctx, device)}
	id := peerOf(device)
	young := func(conn network.Conn) bool { return time.Since(conn.Stat().Opened) < punchWait }
	for p.Err == nil && d.host.directConn(id) == nil && slices.ContainsFunc(d.host.Network().ConnsToPeer(id), young) && ctx.Err() == nil {
		d.tasks.pause(punchWait/30, ctx.Done())
	}
	if p.Err == nil {
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		start := time.Now()
		p.Err = d.gossip.sync(ctx, device)
		if ctx.Err() != nil {
			p.Err = wire.ErrOffline
		}
		p.RoundTrip = time.Since(start)
	}
	member, _ := d.members.roster().Member(device)
	p.HasAddress = len(member.Addresses) > 0
	p.HasPublicAddress = seemsReachable(member)
	p.Relays = d.members.relaysOf(member)
	direct := d.host.directConn(id)
	conns := d.host.Network().ConnsToPeer(id)
	switch {
	case p.Err != nil:
	case direct != nil:
		p.Route = Nearby
		p.Address = direct.RemoteMultiaddr().String()
		if d.networks.current().Outside(direct.RemoteMultiaddr()) {
			p.Route = Direct
		}
	case len(conns) > 0:
		relay, _ := address.Relay(conns[0].RemoteMultiaddr())
		p.Route = Relayed
		p.Relay, _ = deviceOf(relay)
	default:
		p.Err = wire.ErrOffline
	}
	return p
}
