package mesh

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/address"
	"kith/p2p/internal/wire"
)

// moveAway makes a device that is closed listen on another port when it next starts.
func (d *device) moveAway(t *testing.T) {
	port := address.Port(d.info().Addrs[0])
	if taken, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)}); err == nil { // Else another test has it.
		t.Cleanup(func() { _ = taken.Close() })
		go func() {
			for conn, err := taken.Accept(); err == nil; conn, err = taken.Accept() {
				_ = conn.Close()
			}
		}()
	}
}

func TestMembersFindEachOtherWithTheFounderOff(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 4)
	for _, d := range swarm {
		must.Do(d.Close())
	}
	before := swarm[1].Addresses()
	swarm[1].moveAway(t)
	for _, d := range swarm[1:] {
		d.serve(t)
	}
	waitLinked(t, swarm[1:]...)
	if slices.Equal(before, swarm[1].Addresses()) || swarm[2].Online(swarm[0].Self()) {
		t.Error("the member did not move, or the founder counts as online")
	}
	if err := swarm[2].Connect(t.Context(), swarm[0].Self()); !errors.Is(err, wire.ErrOffline) {
		t.Errorf("dialling the founder gave %v", err)
	}
}

func TestTheDHTKnowsANewAddress(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 3)
	for _, d := range swarm {
		must.Do(d.Close())
	}
	swarm[2].moveAway(t)
	middle, asker, mover := swarm[0].startQuietly(t), swarm[1].startQuietly(t), swarm[2].startQuietly(t)
	must.Do(mover.Connect(t.Context(), middle.Self()))
	must.Do(asker.Connect(t.Context(), middle.Self()))
	if err := asker.Connect(t.Context(), mover.Self()); !errors.Is(err, wire.ErrOffline) {
		t.Fatalf("with an old roster, dialling gave %v", err)
	}
	if !asker.directory.lookUp(t.Context(), mover.Self()) {
		t.Fatal("the DHT did not find it")
	}
	must.Do(asker.echo(t.Context(), mover, 1))
}

func TestTheDHTKnowsAnOwnersHosts(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 4)
	owner, asker := swarm[0].owner.ID(), swarm[3]
	must.Do(swarm[1].AnnounceHosting(t.Context(), owner))
	must.Do(swarm[2].AnnounceHosting(t.Context(), owner))
	waitUntil(t, "both are found", func() bool { return len(asker.FindHosts(t.Context(), owner)) == 2 })
	if found := asker.FindHosts(t.Context(), asker.owner.ID()); len(found) > 0 {
		t.Errorf("an owner with no hosts has %v", found)
	}
	swarm[0].remove(t, swarm[2])
	waitUntil(t, "the removed one is left out", func() bool {
		return slices.Equal(asker.FindHosts(t.Context(), owner), []crypto.DeviceID{swarm[1].Self()})
	})
}

// relayedPair returns two devices that cannot be dialled, and the relay between them.
func relayedPair(t *testing.T) (a, b, relay *device) {
	relay = founder(t).serve(t)
	must.Do(relay.SetAnnounce([]string{"relay.example.org"})) // It is never resolved, as all are on loopback.
	a, b = newcomer(t).join(t, relay), newcomer(t).join(t, relay)
	for _, d := range []*device{a, b} {
		d.open(t)
		d.listener.bound[d.Listen[0]] = 1 // Start then skips listening.
		must.Do(d.Start())
	}
	waitLinked(t, a, b, relay)
	return a, b, relay
}

func (d *device) probeOf(t *testing.T, other *device) Probe {
	return d.doctor().probe(t.Context(), other.Self())
}

func TestARelayCarriesAnyAmountUntilThereIsADirectWay(t *testing.T) {
	t.Parallel()
	a, b, relay := relayedPair(t)
	must.Do(a.echo(t.Context(), b, 4<<20))
	if a.host.directConn(b.host.ID()) != nil {
		t.Fatal("they are not connected through the relay")
	}

	for _, d := range []*device{a, b} {
		clear(d.listener.bound)
		must.Do(d.listener.listen())
		must.Do(d.presence.start())
	}
	waitUntil(t, "the relayed connection has given way", func() bool {
		conns := a.host.Network().ConnsToPeer(b.host.ID())
		return len(conns) > 0 && !slices.ContainsFunc(conns, isRelayed)
	})
	must.Do(relay.Close())
	must.Do(a.echo(t.Context(), b, 1))
	if p, gone := a.probeOf(t, b), a.probeOf(t, relay); p.Route != Nearby || gone.Route != Unreachable || !gone.HasPublicAddress {
		t.Errorf("got %+v and %+v", p, gone)
	}
}

func TestARelayKeepsToItsLimits(t *testing.T) {
	t.Parallel()
	const size, limit = 250_000, 500_000
	a, b, relay := relayedPair(t)
	for _, limits := range [][2]int64{{limit, 0}, {0, limit}} {
		relay.Throttle.Set(limits[0], limits[1])
		start := time.Now()
		must.Do(a.echo(t.Context(), b, size))
		// An echo passes twice, less the quarter of a second that may be saved up.
		if took := time.Since(start); took < 700*time.Millisecond {
			t.Errorf("under limits of %v it took only %s", limits, took)
		}
	}
}

func TestAnnouncedAddressesComeFirst(t *testing.T) {
	t.Parallel()
	d := founder(t).serve(t)
	port := d.info().Addrs[0][1].Value()
	must.Do(d.SetAnnounce([]string{"nas.example.org", "203.0.113.7:7000"}))
	// It does not listen for QUIC, so it announces none.
	for i, want := range []string{"/dns/nas.example.org/tcp/" + port, "/ip4/203.0.113.7/tcp/7000", "/ip4/127.0.0.1/tcp/" + port} {
		if got := d.Addresses(); len(got) != 3 || !strings.HasPrefix(got[i], want+"/p2p/") {
			t.Errorf("address %d of %v is not %s", i, got, want)
		}
	}
	if self, _ := d.Roster().Member(d.Self()); len(d.host.gate.dialable(self)) != 1 {
		t.Errorf("a loopback-only device would dial %v", d.host.gate.dialable(self))
	}
}

func TestQUICAlone(t *testing.T) {
	t.Parallel()
	first, second := founder(t), newcomer(t)
	first.Listen = []string{"/ip4/127.0.0.1/udp/0/quic-v1"}
	second.Listen = first.Listen
	must.Do(second.join(t, first.serve(t)).serve(t).echo(t.Context(), first, 1<<20))
}

func TestMostGivesUpOnlyOnThoseItCanSpare(t *testing.T) {
	t.Parallel()
	d, devices := founder(t).open(t), []crypto.DeviceID{{1}, {2}, {3}}
	answered := d.Most(t.Context(), devices, 1, func(ctx context.Context, device crypto.DeviceID) error {
		delay := map[byte]time.Duration{2: stragglerWait * 3 / 2, 3: time.Hour}[device[0]]
		select {
		case <-time.After(delay):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if !slices.Equal(answered, devices[:2]) {
		t.Errorf("got %v", answered)
	}
}
