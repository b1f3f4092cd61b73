package p2p

import (
	"context"

	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/fetch"
	"kith/p2p/internal/heal"
	"kith/p2p/internal/push"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

type (
	// A Pass is one round of pushing or auditing this device's chunks.
	Pass = push.Pass
	// A Census says how safe this device's snapshots are.
	Census = push.Census
	// An Audit is what came of checking this device's chunks.
	Audit = push.Audit
	// A Source reads the owner's chunks from the private space and from hosts.
	Source = push.Source
	// An UnavailableError says why no host gave a chunk.
	UnavailableError = fetch.UnavailableError
	// Healed is what one round of care for the public space did.
	Healed = heal.Report
)

// Why a host did not take chunks.
var (
	ErrOffline       = wire.ErrOffline
	ErrFull    error = transfer.ErrFull
)

// BeginPass waits for any other pass to end, and asks the hosts what they hold.
func (n *Node) BeginPass(ctx context.Context) (*Pass, error) { return n.pusher.Begin(ctx) }

// Census counts what the hosts have confirmed. It uses no network.
func (n *Node) Census() (Census, error) { return n.pusher.Census() }

// Source returns a source for one job. damaged, if not nil, hears of each copy
// that does not match its ID.
func (n *Node) Source(damaged func(host crypto.DeviceID, id crypto.ID)) *Source {
	return n.pusher.Source(damaged)
}

// Heal does one round of care for the public space. If thorough, it reads every
// chunk and repairs at once what it would otherwise leave to a fellow.
func (n *Node) Heal(ctx context.Context, thorough bool) (Healed, error) {
	return n.healer.Check(ctx, thorough)
}

// OwnDevices lists every device that this device's owner has or had in the swarm.
func (n *Node) OwnDevices() []crypto.DeviceID {
	owner := n.config.Device.Certificate().Owner
	return n.mesh.Roster().Devices(func(m roster.Member) bool { return m.Owner == owner })
}

// FetchCatalogs gets from the hosts what they have of the owner's catalogs. It
// reports whether so many answered that no record which was safe can be missing.
func (n *Node) FetchCatalogs(ctx context.Context) (certain bool) {
	return !unreleased{n}.AskForCatalogs(ctx).MayHideOwn
}

// SendCatalog gives this device's catalog to the hosts that are online, without a pass.
func (n *Node) SendCatalog(ctx context.Context) {
	_, online := n.pusher.ReachHosts(ctx)
	fanout.Each(online, func(host crypto.DeviceID) error {
		_, err := n.client.SyncCatalog(ctx, host, n.mesh.Self())
		return err
	})
}
