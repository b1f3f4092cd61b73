package mesh

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/roster"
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

// Diagnose tries every active member now.
func (m *Mesh) Diagnose(ctx context.Context) Diagnosis {
	m.forgetFailures()
	others := slices.DeleteFunc(m.Roster().Active(), func(d crypto.DeviceID) bool { return d == m.Self() })
	var probes sync.Map
	fanout.Each(others, func(device crypto.DeviceID) error {
		probes.Store(device, m.probe(ctx, device))
		return nil
	})
	d := Diagnosis{LoopbackOnly: m.gate.loopbackOnly}
	for _, device := range others {
		probe, _ := probes.Load(device)
		d.Probes = append(d.Probes, probe.(Probe))
	}
	for _, addr := range m.observedAddresses() {
		if ip := address.IP(addr).String(); !slices.Contains(d.Observed, ip) {
			d.Observed = append(d.Observed, ip)
		}
	}
	for _, conn := range m.host.Network().Conns() {
		if m.paths.get(conn).open && m.admits(conn.RemotePeer()) {
			inbound := conn.Stat().Direction == network.DirInbound
			d.Dialled, d.Dials = d.Dialled || inbound, d.Dials || !inbound
		}
	}
	m.presence.Lock()
	defer m.presence.Unlock()
	d.Mapped = address.Strings(m.presence.mapped)
	d.Relays = slices.DeleteFunc(slices.Clone(m.presence.relays), func(relay crypto.DeviceID) bool { return !m.Online(relay) })
	return d
}

func (m *Mesh) probe(ctx context.Context, device crypto.DeviceID) Probe {
	p, id := Probe{Device: device, Err: m.Connect(ctx, device)}, peerOf(device)
	young := func(conn network.Conn) bool { return time.Since(conn.Stat().Opened) < punchWait }
	for p.Err == nil && m.directConn(id) == nil && slices.ContainsFunc(m.host.Network().ConnsToPeer(id), young) && ctx.Err() == nil {
		m.pause(punchWait/30, ctx.Done())
	}
	if p.Err == nil {
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		start := time.Now()
		if p.Err = m.SyncRoster(ctx, device); ctx.Err() != nil {
			p.Err = wire.ErrOffline
		}
		p.RoundTrip = time.Since(start)
	}
	member, _ := m.Roster().Member(device)
	p.HasAddress, p.HasPublicAddress, p.Relays = len(member.Addresses) > 0, seemsReachable(member), m.relaysOf(member)
	switch direct, conns := m.directConn(id), m.host.Network().ConnsToPeer(id); {
	case p.Err != nil:
	case direct != nil:
		if p.Route, p.Address = Nearby, direct.RemoteMultiaddr().String(); m.networks().Outside(direct.RemoteMultiaddr()) {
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

// Enclosed reports whether no active member has an address that the internet
// routes, so that members in different homes cannot connect without a VPN.
func (m *Mesh) Enclosed() bool {
	reachable := m.Roster().Devices(func(member roster.Member) bool { return member.Standing == roster.Active && seemsReachable(member) })
	return !m.gate.loopbackOnly && len(reachable) == 0
}
