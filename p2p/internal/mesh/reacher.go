package mesh

import (
	"context"
	"slices"
	"sync"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/dwelling"
	"kith/p2p/internal/introduce"
)

// reacher passes the calls of a swarm.Reacher on to the parts of a mesh. Package swarm documents them.
type reacher struct{ m *Mesh }

func (r reacher) SetIntroducers(texts []string) error {
	choice, err := introduce.ParseChoice(texts)
	if err != nil {
		return err
	}
	changed, err := r.m.introducers.set(choice)
	if changed {
		r.m.links.forgetFailures()
	}
	return err
}

func (r reacher) ConnectTo(ctx context.Context, text string) ([]crypto.DeviceID, error) {
	m := r.m
	return connector{host: m.host, members: m.members, conns: m.conns, gossip: m.gossip, links: m.links}.connect(ctx, text)
}

func (r reacher) TestReach(ctx context.Context) swarm.Reach {
	m := r.m
	isReal := func(n address.Network) bool { return n.Kind != address.Guests && !n.Prefix.Addr().IsLoopback() }
	reach := swarm.Reach{LoopbackOnly: m.host.gate.loopbackOnly}
	reach.NoNetwork = !reach.LoopbackOnly && !slices.ContainsFunc(m.networks.read(), isReal)
	var checking sync.WaitGroup
	checking.Go(func() { reach.Introducers = m.introducers.check(ctx) })
	reach.Self, reach.Swarm = m.reach.test(ctx)
	checking.Wait()
	return reach
}

func (r reacher) Absence(device crypto.DeviceID) swarm.Absence {
	m := r.m
	member, _ := m.Roster().Member(device)
	known := m.conns.absences.of(device)
	mayBeNear := known.mayBeNear(m.Roster().Sites().Distance(m.Self(), device), m.locator.residence.look().state != dwelling.Away)
	return known.explain(member, m.networks.current(), mayBeNear)
}
