// Package push looks after a device's own chunks in the swarm: it gets them their
// copies, keeps the ledger true to what the hosts say, and evicts what is well copied.
package push

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// onlineGrace is how long the word of a host that is still connected holds at least.
const onlineGrace = 24 * time.Hour

// A Pusher is safe for concurrent use. Its passes take turns.
type Pusher struct {
	mesh     *mesh.Mesh
	client   *transfer.Client
	private  *space.Private
	catalogs *catalog.Store

	grace atomic.Int64
	turn  chan struct{}
}

// New returns the pusher of the mesh's device.
func New(m *mesh.Mesh, client *transfer.Client, private *space.Private, catalogs *catalog.Store) *Pusher {
	return &Pusher{mesh: m, client: client, private: private, catalogs: catalogs, turn: make(chan struct{}, 1)}
}

// SetGrace sets how long the word of a host that is away still counts.
func (p *Pusher) SetGrace(d time.Duration) { p.grace.Store(int64(d)) }

func (p *Pusher) owner() crypto.OwnerID {
	self, _ := p.mesh.Roster().Member(p.mesh.Self())
	return self.Owner
}

// tracked returns the members on which the device places, or that hold its claims.
func (p *Pusher) tracked() ([]crypto.DeviceID, error) {
	confirmations, err := p.private.Confirmations()
	r := p.mesh.Roster()
	hosts := slices.AppendSeq(placement.Hosts(r, p.owner(), p.mesh.Self()), maps.Keys(confirmations))
	slices.SortFunc(hosts, crypto.DeviceID.Compare)
	return slices.DeleteFunc(slices.Compact(hosts), func(d crypto.DeviceID) bool { return !isActive(r, d) }), err
}

func isActive(r *roster.Roster, device crypto.DeviceID) bool {
	member, ok := r.Member(device)
	return ok && member.Standing == roster.Active
}

// Trust is the hosts whose word counts, and how much of the catalog each has.
type trust map[crypto.DeviceID]uint64

// trusted doubts a confirmation from the future as it does an old one: the clock has moved.
func (p *Pusher) trusted() (trust, error) {
	confirmations, err := p.private.Confirmations()
	t, r := trust{}, p.mesh.Roster()
	for host, c := range confirmations {
		grace := time.Duration(p.grace.Load())
		if p.reachable(host) {
			grace = max(grace, onlineGrace)
		}
		if isActive(r, host) && time.Since(c.Time).Abs() <= grace {
			t[host] = c.Number
		}
	}
	return t, err
}

func (p *Pusher) reachable(host crypto.DeviceID) bool {
	return host == p.mesh.Self() || p.mesh.Online(host)
}

// including adds hosts that are here, and so will be sent whatever record they lack.
func (t trust) including(hosts []crypto.DeviceID) trust {
	all := trust{}
	maps.Copy(all, t)
	for _, host := range hosts {
		all[host] = math.MaxUint64
	}
	return all
}

// among returns those of a chunk's holders whose word counts. A host that went away
// before it got the record that commits the claim does not.
func (t trust) among(e space.Entry) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(e.Holders), func(d crypto.DeviceID) bool { return t[d] < e.Number })
}

// ReachHosts connects to the hosts that probably hold the owner's chunks and
// catalogs. It returns them all, and those that answered.
func (p *Pusher) ReachHosts(ctx context.Context) (hosts, online []crypto.DeviceID) {
	hosts = p.LikelyHosts(ctx)
	return hosts, p.mesh.Reach(ctx, hosts)
}

// LikelyHosts returns the hosts that probably hold the owner's chunks and catalogs.
func (p *Pusher) LikelyHosts(ctx context.Context) []crypto.DeviceID {
	hosts, _ := p.tracked() // Without the ledger's part, the roster's is still right.
	if len(hosts) >= placement.MaxHosts {
		p.mesh.CatchUp(ctx)
		for _, host := range p.mesh.FindHosts(ctx, p.owner()) {
			if !slices.Contains(hosts, host) {
				hosts = append(hosts, host)
			}
		}
	}
	return slices.DeleteFunc(hosts, func(d crypto.DeviceID) bool { return d == p.mesh.Self() })
}
