package mesh

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/libp2p/go-libp2p/core/sec"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/redundancy"
	"kith/internal/standin"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/roster"
)

// move closes a device, and has it listen on another loopback port when it is next opened.
func (d *device) move() *device {
	must.Do(d.Close())
	free := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer free.Close()
	d.Listen = []string{fmt.Sprint("/ip4/127.0.0.1/tcp/", free.Addr().(*net.TCPAddr).Port)}
	return d
}

func (d *device) introducedBy(t *testing.T, node *standin.Node) *device {
	must.Do(d.Reacher().SetIntroducers([]string{node.Address()}))
	if status := d.Reacher().TestReach(t.Context()).Introducers; !status.Advertised {
		t.Fatalf("%+v", status)
	}
	return d
}

func TestIntroducersLeadToMembersThatHaveMoved(t *testing.T) {
	t.Parallel()
	node := must.Get(standin.Start(t.Context(), "127.0.0.1"))
	defer node.Close()
	choice := must.Get(introduce.ParseChoice([]string{node.Address()}))
	nas := founder(t).serve(t).introducedBy(t, node)
	invitation := nas.invite(t, 1)
	nas.move().serve(t).introducedBy(t, node)

	friend := newcomer(t)
	wantError(t, Join(t.Context(), friend.Config, invitation), "no member answered")
	friend.Introducers = must.Get(introduce.ParseChoice(IntroducersIn(invitation)))
	must.Do(Join(t.Context(), friend.Config, invitation))
	waitLinked(t, nas, friend.serve(t))

	friend.move()
	nas.move().serve(t).introducedBy(t, node)
	waitLinked(t, nas, friend.serve(t).introducedBy(t, node))
	must.Do(friend.echo(t.Context(), nas, 1<<20)) // The introducer's relay would end at 128 KiB.
	for _, d := range []*device{nas, friend} {
		if d.host.isConnected(node.ID()) || d.directory.dht.Load().RoutingTable().Find(node.ID()) != "" {
			t.Error("a device's own host has met the introducer")
		}
	}

	must.Do(friend.Close())
	recovered := newDevice(t, friend.owner)
	recovered.Introducers = choice
	must.Do(Recover(t.Context(), recovered.Config, nil))

	must.Do(nas.Reacher().SetIntroducers([]string{"off"}))
	waitUntil(t, "nobody is connected to the introducer", func() bool { return len(node.Network().Peers()) == 0 })
}

func TestConnectMendsAChangedAddress(t *testing.T) {
	t.Parallel()
	pair := newSwarm(t, 2)
	nas, laptop := pair[0], pair[1]
	for what, addressOf := range map[string]func() string{
		"a line":      func() string { return must.Get(nas.AddressLine()).Text },
		"a multiaddr": func() string { return nas.Addresses()[0] },
		"HOST:PORT":   func() string { return fmt.Sprint("localhost:", address.Port(nas.info().Addrs[0])) },
	} {
		laptop.move()
		nas.move().serve(t)
		wantError(t, laptop.serve(t).echo(t.Context(), nas, 1), "offline")
		if got, err := laptop.Reacher().ConnectTo(t.Context(), addressOf()); err != nil || len(got) != 1 || got[0] != nas.Self() {
			t.Fatalf("%s gave %v, %v", what, got, err)
		}
		waitLinked(t, nas, laptop)
	}

	for text, want := range map[string]string{
		founder(t).serve(t).Addresses()[0]: "no other member",
		laptop.Addresses()[0]:              "this device itself",
		"my nas":                           "not an address",
	} {
		_, err := laptop.Reacher().ConnectTo(t.Context(), text)
		wantError(t, err, want)
	}
}

func TestTheCauseOfAnAbsence(t *testing.T) {
	t.Parallel()
	home := address.Networks{{Prefix: netip.MustParsePrefix("192.168.1.5/24")}}
	const near, own = "/ip4/192.168.1.9/tcp/5484", "/ip4/127.0.0.1/tcp/5484"
	failed := func(at string, cause error) error {
		return &p2pswarm.DialError{DialErrors: []p2pswarm.TransportError{{Address: ma.StringCast(at), Cause: fmt.Errorf("dial: %w", cause)}}}
	}
	for what, c := range map[string]struct {
		absence absence
		want    swarm.AbsenceCause
	}{
		"asleep at home":                 {absence{meetErr: introduce.ErrNotFound}, swarm.SilentNearby},
		"a home with the same numbers":   {absence{wasFar: true, dialErr: failed(near, errRefused)}, swarm.Unexplained},
		"off in another home":            {absence{wasFar: true, meetErr: introduce.ErrNotFound}, swarm.NotAdvertised},
		"on, behind a hard router":       {absence{meetErr: introduce.ErrNoPunch}, swarm.NotPunched},
		"on, with no daemon":             {absence{dialErr: failed(near, errRefused)}, swarm.NotListening},
		"another device has its address": {absence{dialErr: failed(near, sec.ErrPeerIDMismatch{})}, swarm.Displaced},
		"its loopback is this device":    {absence{dialErr: failed(own, sec.ErrPeerIDMismatch{})}, swarm.SilentNearby},
	} {
		member := roster.Member{Device: crypto.DeviceID{1}, Presence: roster.Presence{Addresses: []string{own, near}}}
		if got := c.absence.explain(member, home, c.absence.mayBeNear(redundancy.MaybeApart, true)); got.Cause != c.want {
			t.Errorf("%s: got %+v, want %d", what, got, c.want)
		}
	}
}

func TestSitesSayWhoMayBeNear(t *testing.T) {
	t.Parallel()
	visitor := absence{wasNear: true}
	if (absence{}).mayBeNear(redundancy.Apart, true) || !visitor.mayBeNear(redundancy.Apart, true) {
		t.Error("a member of another site is near only if it was seen here")
	}
	if visitor.mayBeNear(redundancy.Together, false) || !(absence{}).mayBeNear(redundancy.Apart, false) {
		t.Error("a machine that travels may be near any site but its own")
	}
}
