// Package p2p is a device's part in its swarm: joining it, pushing its own chunks
// to hosts and fetching them back, hosting and healing others', and elections.
//
// A Node does each job when called. When to call is for the layer above.
package p2p

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/forward"
	"kith/p2p/internal/heal"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/prune"
	"kith/p2p/internal/push"
	"kith/p2p/internal/statefile"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

// An Identity is who a device is, and where.
type Identity struct {
	Home   string
	Device *crypto.Device
	// Listen are multiaddrs. None means every interface. If all are loopback, the
	// device dials only loopback.
	Listen []string
}

func (id Identity) mesh(log *slog.Logger) mesh.Config {
	return mesh.Config{Path: SwarmFile(id.Home), DiaryPath: filepath.Join(id.Home, networksFile), Device: id.Device, Listen: id.Listen, Log: log}
}

// SwarmFile returns the file that makes a home part of a swarm.
func SwarmFile(home string) string { return filepath.Join(home, "swarm") }

// The other files that a node keeps in its home.
const healingFile, electionsFile, doubtsFile, networksFile = "healing", "elections", "doubts", "networks"

// CheckFormats refuses a home in which a later release has written any of a node's files.
// Open would start some of them afresh.
func CheckFormats(home string) error {
	return cmp.Or(statefile.CheckVersion(SwarmFile(home)), statefile.CheckVersion(filepath.Join(home, doubtsFile)),
		statefile.CheckVersion(filepath.Join(home, networksFile)),
		statefile.CheckVersion(filepath.Join(home, healingFile)), statefile.CheckVersion(filepath.Join(home, electionsFile)))
}

// Found starts a new swarm, in place of any that the device was in.
func Found(id Identity, copies int) error { return mesh.Found(id.mesh(nil), copies) }

// Join enters a swarm by invitation, in place of any that the device was in. If it
// fails, nothing has changed.
func Join(ctx context.Context, id Identity, invitation string) error {
	return mesh.Join(ctx, id.mesh(nil), invitation)
}

// Recover enters the swarm that the device's owner is in, by way of any member.
// Each peer is a multiaddr, a host with or without its port, or an invitation.
// With none, it asks the devices on the local network.
func Recover(ctx context.Context, id Identity, peers []string) error {
	return mesh.Recover(ctx, id.mesh(nil), peers)
}

// Rekey enters a new device in the swarm that the home is in already, or else in a
// new one. Its owner must be a member. It needs no peer.
func Rekey(id Identity) error { return mesh.Rekey(id.mesh(nil), DefaultCopies) }

// Vacate records that an old key no longer stands for this home, so that the swarm
// does not count its disk twice. A clone that still uses the key takes that back.
func Vacate(id Identity) error { return mesh.Vacate(id.mesh(nil)) }

// DefaultCopies is k unless a swarm's founder says otherwise.
const DefaultCopies = 3

// CheckInvitation says what is wrong with an invitation's text, without using it.
func CheckInvitation(text string) error { return mesh.CheckInvitation(text) }

// CheckListen says what is wrong with addresses to listen on.
func CheckListen(addresses []string) error {
	_, err := address.ParseListen(addresses)
	return err
}

// CheckAnnounce says what is wrong with addresses to announce.
func CheckAnnounce(addresses []string) error {
	_, err := address.ParseAnnounce(addresses)
	return err
}

// Hours is a bandwidth limit that holds for part of each day.
type Hours = wire.Hours

// Config is what a Node works with. The stores stay the caller's to close.
type Config struct {
	Identity
	Catalogs *catalog.Store
	Private  *space.Private
	Public   *space.Public
	Log      *slog.Logger
}

// Settings can change while a Node runs.
type Settings struct {
	Name     string
	Public   space.Limits
	OwnerCap int64 // The most that one owner may store here, or zero for no cap.
	// AwayGrace is how long a host that is away still counts as holding its chunks.
	AwayGrace time.Duration
	// UndoWindow is how long a released chunk is kept.
	UndoWindow time.Duration
	// Upload and Download are in bytes a second, or zero for no limit.
	Upload, Download int64
	// UploadHours and DownloadHours take their place at some times of day.
	UploadHours, DownloadHours []Hours
	// Announce are addresses that lead to the device but are not its machine's.
	Announce []string
	// PortMapping lets a daemon ask its router to forward its ports.
	PortMapping bool
	// SmallestElected is the size below which chunks sit out this device's elections.
	SmallestElected int64
}

// A Node is safe for concurrent use.
type Node struct {
	config  Config
	mesh    *mesh.Mesh
	host    *transfer.Host
	client  *transfer.Client
	pusher  *push.Pusher
	healer  *heal.Healer
	elector *prune.Driver

	forwarder *forward.Forwarder
	minFree   atomic.Int64

	mu      sync.Mutex
	profile mesh.Profile
	hosting bool // StartHosting has been called.
}

// Open reads the device's swarm. It touches no network until Start, or until
// some job needs a member.
func Open(c Config, s Settings) (*Node, error) {
	m, err := mesh.Open(c.mesh(c.Log))
	if err != nil {
		return nil, err
	}
	n := &Node{config: c, mesh: m, host: transfer.NewHost(m, c.Public, c.Catalogs, c.Log)}
	n.client = transfer.NewClient(n.host)
	n.pusher = push.New(m, n.client, c.Private, c.Catalogs, filepath.Join(c.Home, doubtsFile))
	n.pusher.SetRoomy(n.roomy)
	n.forwarder = forward.New(forward.Config{Mesh: m, Host: n.host, Client: n.client, Public: c.Public, Dir: filepath.Join(c.Home, forwardingFolder), Log: c.Log})
	self, _ := m.Roster().Member(m.Self())
	n.profile.Serves = self.Serves
	n.elector = prune.New(prune.Config{Mesh: m, Public: c.Public, Transfer: n.client, Path: filepath.Join(c.Home, electionsFile), Log: c.Log})
	n.healer = heal.New(heal.Config{Mesh: m, Host: n.host, Client: n.client, Public: c.Public, Catalogs: c.Catalogs,
		HandOver: n.elector.HandOver, BeingPassedOn: n.beingPassedOn, Path: filepath.Join(c.Home, healingFile), Log: c.Log})
	if err := n.Apply(s); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Apply puts new settings into effect, and tells the swarm what concerns it.
func (n *Node) Apply(s Settings) error {
	n.config.Public.SetLimits(s.Public)
	n.minFree.Store(s.Public.MinFree)
	n.host.SetOwnerCap(s.OwnerCap)
	n.pusher.SetGrace(s.AwayGrace)
	n.healer.SetTiming(heal.Timing{AwayGrace: s.AwayGrace, UndoWindow: s.UndoWindow})
	n.mesh.Throttle.Set(s.Upload, s.Download)
	n.mesh.Throttle.SetHours(s.UploadHours, s.DownloadHours)
	n.mesh.SetPortMapping(s.PortMapping)
	if err := n.mesh.SetAnnounce(s.Announce); err != nil {
		return err
	}
	n.elector.SetSmallest(s.SmallestElected)

	// An offer larger than the disk would draw more than this host's share.
	offered := s.Public.Bytes
	if capacity, err := n.config.Public.Capacity(); err == nil && capacity > 0 {
		offered = min(offered, capacity)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.profile.Name = s.Name
	n.profile.Offered = offered
	return n.publishProfile()
}

// publishProfile needs n.mu. A device says that it serves from the first time that it
// hosts, until it neither offers space nor holds a chunk.
func (n *Node) publishProfile() error {
	if n.profile.Offered > 0 {
		n.profile.Serves = n.profile.Serves || n.hosting
	} else if usage, err := n.config.Public.Usage(); err == nil && usage.Chunks == 0 {
		n.profile.Serves = false
	}
	return n.mesh.SetProfile(n.profile)
}

// Start listens, answers members, and keeps connected to them. Calling it again does nothing.
func (n *Node) Start() error { return n.mesh.Start() }

// StartHosting is Start for a daemon. It refuses while the public space's disk is
// not mounted, so that the host is seen as away and not as having lost its chunks.
func (n *Node) StartHosting() error {
	if err := n.config.Public.Ready(); err != nil {
		return err
	}
	n.mu.Lock()
	n.hosting = true
	err := n.publishProfile()
	n.mu.Unlock()
	if err != nil {
		return err
	}
	return n.mesh.StartServing()
}

// Serve starts hosting, and passes chunks on and takes part in elections until ctx ends.
func (n *Node) Serve(ctx context.Context) error {
	if err := n.StartHosting(); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var forwarding sync.WaitGroup
	defer forwarding.Wait()
	defer stop()
	forwarding.Go(func() { n.forwarder.Serve(ctx) })
	return n.elector.Serve(ctx)
}

// Close disconnects. Every call on the node must have returned.
func (n *Node) Close() error { return n.mesh.Close() }

// Refresh connects to the neighbours now, and exchanges rosters with them.
func (n *Node) Refresh(ctx context.Context) { n.mesh.Refresh(ctx) }

// CatchUp is Refresh for a command that only reads. It does not wait long for silent members.
func (n *Node) CatchUp(ctx context.Context) { n.mesh.CatchUp(ctx) }

// Changed returns a channel that is closed when the roster changes or a member
// comes or goes. Take it before looking at them.
func (n *Node) Changed() <-chan struct{} { return n.mesh.Changed() }

// Secret returns the swarm's convergence secret.
func (n *Node) Secret() crypto.Secret { return n.mesh.Secret() }

// Addresses returns where this device can be reached, each usable with Recover.
func (n *Node) Addresses() []string { return n.mesh.Addresses() }

// Traffic returns the bytes that kith's protocols have sent and received since Open.
func (n *Node) Traffic() (sent, received int64) { return n.mesh.Throttle.Moved() }
