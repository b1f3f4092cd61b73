package mesh

import (
	"context"
	"time"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// Self returns this device.
func (m *Mesh) Self() crypto.DeviceID { return m.members.self() }

// Keys returns this device's keys.
func (m *Mesh) Keys() *crypto.Device { return m.members.device }

// Roster returns the current roster.
func (m *Mesh) Roster() *roster.Roster { return m.members.roster() }

// Secret returns the swarm's convergence secret.
func (m *Mesh) Secret() crypto.Secret { return m.members.secret() }

// Changed returns a channel that is closed at the next change of the roster or
// of who is online. Take it before looking at them.
func (m *Mesh) Changed() <-chan struct{} { return m.changes.next() }

// Revoked reports whether the roster, or the last member to answer, says that this
// device was retired or its owner removed.
func (m *Mesh) Revoked() bool { return m.greeter.toldRevoked.Load() || !m.Roster().Admits(m.Self()) }

// Publish signs a statement, saves it, and tells the members that are online. It
// fails, and changes nothing, if the roster that results does not satisfy accept.
func (m *Mesh) Publish(ctx context.Context, key crypto.SigningKey, statement roster.Statement, accept func(*roster.Roster) error) error {
	if err := m.members.add(key, statement, accept); err != nil {
		return err
	}
	m.links.refresh(ctx)
	return nil
}

// Invite makes an invitation for some owners to use before it expires.
func (m *Mesh) Invite(ctx context.Context, uses int, expires time.Time) (string, error) {
	if err := m.Start(); err != nil {
		return "", err
	}
	return m.inviter().invite(ctx, uses, expires)
}

func (m *Mesh) inviter() inviter {
	return inviter{members: m.members, conns: m.conns, gossip: m.gossip, links: m.links, introducers: m.introducers.choice()}
}

// SetProfile publishes a new presence if the profile has changed.
func (m *Mesh) SetProfile(p Profile) error { return m.presence.setProfile(p) }

// SetAnnounce sets addresses that lead to this device but are not its machine's:
// a DNS name, or a port that a router forwards.
func (m *Mesh) SetAnnounce(texts []string) error { return m.presence.setAnnounced(texts) }

// SetSite publishes the user's name for this device's site. With none, the site is guessed.
func (m *Mesh) SetSite(name string) { m.locator.residence.setName(name) }

// Locate finds out what it can of the sites of those members that are online, and puts it in the roster.
func (m *Mesh) Locate(ctx context.Context, devices []crypto.DeviceID) {
	m.locator.locate(ctx, devices, false)
}

// SetPortMapping says whether a daemon asks its router to forward its ports.
func (m *Mesh) SetPortMapping(on bool) { m.portMapper.setEnabled(on) }

// Addresses returns where this device can be reached without a relay, each complete
// with its ID. Before Start, they are those that it last published.
func (m *Mesh) Addresses() []string {
	self, _ := m.Roster().Member(m.Self())
	addresses := []string{}
	for _, addr := range directAddresses(self) {
		addresses = append(addresses, addr.String()+"/p2p/"+m.host.ID().String())
	}
	return addresses
}

// Enclosed reports whether there is no sign of a way for members in different homes to connect
// without a VPN: no likely address, no such connection, and no introducers.
func (m *Mesh) Enclosed() bool {
	reachable := m.Roster().Devices(func(member roster.Member) bool { return member.Standing == roster.Active && seemsReachable(member) })
	return !m.host.gate.loopbackOnly && len(reachable) == 0 && !m.conns.crossHomes() && !m.introducers.choice().On()
}

// Reacher returns the means to find a way to members, and to test it.
func (m *Mesh) Reacher() swarm.Reacher { return reacher{m} }

// Diagnose tries every active member now.
func (m *Mesh) Diagnose(ctx context.Context) Diagnosis {
	m.links.forgetFailures()
	return m.doctor().diagnose(ctx)
}

func (m *Mesh) doctor() *doctor {
	return &doctor{host: m.host, tasks: m.tasks, members: m.members, networks: m.networks, conns: m.conns,
		dialer: m.dialer, gossip: m.gossip, presence: m.presence}
}

// Online reports whether this device is connected to a member just now.
func (m *Mesh) Online(device crypto.DeviceID) bool { return m.conns.online(device) }

// Connect dials a member unless it is online.
func (m *Mesh) Connect(ctx context.Context, to crypto.DeviceID) error {
	return m.dialer.connect(ctx, to)
}

// Reach connects to members in parallel, and returns those that answered, in the same order.
func (m *Mesh) Reach(ctx context.Context, devices []crypto.DeviceID) []crypto.DeviceID {
	return fanout.Each(devices, func(device crypto.DeviceID) error { return m.Connect(ctx, device) })
}

// Handle serves a protocol to members.
func (m *Mesh) Handle(protocol string, handle wire.Handler) { m.streams.handle(protocol, handle) }

// Open opens a stream to a member, dialling it if need be. ctx covers only the
// opening. The caller must Close or Reset the stream.
func (m *Mesh) Open(ctx context.Context, to crypto.DeviceID, protocol string) (*wire.Conn, error) {
	return m.streams.open(ctx, to, protocol)
}

// LastHeard returns when a byte last came from a member, on a stream that this device opened.
func (m *Mesh) LastHeard(device crypto.DeviceID) time.Time { return m.streams.lastHeard(device) }

// DownloadLimit returns the bytes a second that may be received now, or zero for no limit.
func (m *Mesh) DownloadLimit() int64 { return m.Throttle.Download() }

// Most is fanout.Each for a question that a user is waiting on. Once all but spare of
// the devices have answered, it gives up on the rest if they stay silent for as long
// again. It returns, in order, those for which do succeeded.
func (m *Mesh) Most(ctx context.Context, devices []crypto.DeviceID, spare int, do func(context.Context, crypto.DeviceID) error) []crypto.DeviceID {
	return m.streams.most(ctx, devices, spare, do)
}

// AnnounceHosting records in the DHT that this device holds an owner's chunks.
// The record lasts two days, or until the members that store it restart.
func (m *Mesh) AnnounceHosting(ctx context.Context, owner crypto.OwnerID) error {
	if err := m.Start(); err != nil {
		return err
	}
	m.introducers.noteHosted(owner)
	return m.directory.announceHosting(ctx, owner)
}

// FindHosts returns the members that have announced that they hold an owner's chunks.
func (m *Mesh) FindHosts(ctx context.Context, owner crypto.OwnerID) []crypto.DeviceID {
	if m.Start() != nil {
		return nil
	}
	return m.directory.findHosts(ctx, owner)
}

// SyncRoster exchanges roster entries with a member.
func (m *Mesh) SyncRoster(ctx context.Context, with crypto.DeviceID) error {
	return m.gossip.sync(ctx, with)
}

// Neighbours returns, in order, the members that this device has a link with.
func (m *Mesh) Neighbours() []crypto.DeviceID { return m.links.neighbours() }

// Refresh links up with the neighbours now, and returns when they and this
// device have the same roster. A command that is about to act on the swarm calls it.
func (m *Mesh) Refresh(ctx context.Context) { m.links.refresh(ctx) }

// CatchUp is Refresh for a command that only reads. Once one neighbour has
// answered, it does not wait long for those that are silent.
func (m *Mesh) CatchUp(ctx context.Context) { m.links.catchUp(ctx) }
