// Package push looks after a device's own chunks in the swarm: it gets them their
// copies, keeps the ledger true to what the hosts say, and evicts what is well copied.
package push

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/fetch"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// A Mesh is what a Pusher needs of the network, besides its transfer client.
type Mesh interface {
	fetch.Mesh
	// Keys returns this device's keys.
	Keys() *crypto.Device
	// CatchUp brings the roster up to date, without waiting long for silent members.
	CatchUp(context.Context)
	// Locate finds out what it can of the sites of those members that are online.
	Locate(context.Context, []crypto.DeviceID)
	// FindHosts returns the members that have announced that they hold an owner's chunks.
	FindHosts(context.Context, crypto.OwnerID) []crypto.DeviceID
}

// A Pusher is safe for concurrent use. Its passes take turns.
type Pusher struct {
	mesh Mesh
	// client gives up on a host that hangs. reader leaves it to the fetcher to move on from one.
	client, reader *transfer.Client
	private        *space.Private
	catalogs       *catalog.Store
	doubts         *doubts
	contents       swarm.Contents
	shortage       atomic.Pointer[swarm.Shortage]

	// accounts are what the hosts last said that they are passing on for this device.
	accounts atomic.Pointer[accounts]
	// carriers are collecting receipts that the device needs in order to be safe.
	carriers atomic.Pointer[[]crypto.DeviceID]
	follows  atomic.Int64
	// roomy reports whether the private space may grow past its limit for a while.
	roomy func() bool

	grace atomic.Int64
	turn  chan struct{}
}

// New returns the pusher of the mesh's device. It keeps its doubts about hosts in a file.
func New(m Mesh, client *transfer.Client, private *space.Private, catalogs *catalog.Store, doubtsPath string) *Pusher {
	return &Pusher{mesh: m, client: client.Impatient(), reader: client, private: private, catalogs: catalogs, doubts: loadDoubts(doubtsPath), turn: make(chan struct{}, 1)}
}

// SetRoomy says how to tell whether the private space's disk has plenty of room. It must be
// called before the first pass.
func (p *Pusher) SetRoomy(roomy func() bool) { p.roomy = roomy }

// SetGrace sets how long the copies on a host that is away still count.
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
	if len(hosts) < placement.MaxHosts { // Those that are giving up hosting may still have some.
		hosts = append(hosts, r.Devices(func(m roster.Member) bool { return roster.MayHold(m) && !m.Hosts() })...)
	}
	slices.SortFunc(hosts, crypto.DeviceID.Compare)
	return slices.DeleteFunc(slices.Compact(hosts), func(d crypto.DeviceID) bool { return !isActive(r, d) }), err
}

func isActive(r *roster.Roster, device crypto.DeviceID) bool {
	member, ok := r.Member(device)
	return ok && member.Standing == roster.Active
}

func (p *Pusher) reachable(host crypto.DeviceID) bool {
	return host == p.mesh.Self() || p.mesh.Online(host)
}

// ReachHosts connects to the hosts that probably hold the owner's chunks and
// catalogs. It returns them all, and those that answered.
func (p *Pusher) ReachHosts(ctx context.Context) (hosts, online []crypto.DeviceID) {
	hosts = p.LikelyHosts(ctx)
	return hosts, p.mesh.Reach(ctx, hosts)
}

// LikelyHosts returns the hosts that probably hold the owner's chunks and catalogs.
func (p *Pusher) LikelyHosts(ctx context.Context) []crypto.DeviceID {
	hosts, _ := p.tracked() // If the ledger cannot be read, the roster still names the likely hosts.
	return p.locate(ctx, hosts)
}

// locate adds, in a big swarm, the hosts that have announced the owner's chunks.
func (p *Pusher) locate(ctx context.Context, hosts []crypto.DeviceID) []crypto.DeviceID {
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
