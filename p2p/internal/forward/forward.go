// Package forward is a host's part in sending each chunk once. It passes chunks on to the
// hosts that their sender named, signs receipts for what it holds, and carries the receipts
// of other holders back to a device that does not meet them.
//
// Nothing here counts as a copy or deletes one. If an order is lost, or cannot be carried
// out, the chunk's claimant or healing makes the copies instead.
package forward

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

const (
	// ordersAtOnce keeps the links busy when orders are small.
	ordersAtOnce = 8
	// The wait before a host that failed is tried again doubles from firstRetry up to lastRetry.
	firstRetry, lastRetry = 2 * time.Second, 30 * time.Second
	// dialEvery is how often the hosts that something waits for are dialled. In a small
	// swarm they dial this one themselves as soon as they start.
	dialEvery = 45 * time.Second
)

// A Mesh is what a Forwarder needs of the network, besides its transfer client.
type Mesh interface {
	placement.Mesh
	// Keys returns this device's keys.
	Keys() *crypto.Device
	Online(crypto.DeviceID) bool
	// Changed returns a channel that is closed when the roster changes, or a member comes or goes.
	Changed() <-chan struct{}
	// Reach connects to members, and returns those that answered.
	Reach(context.Context, []crypto.DeviceID) []crypto.DeviceID
}

// Config is what a Forwarder works with.
type Config struct {
	Mesh   Mesh
	Host   *transfer.Host
	Client *transfer.Client
	Public *space.Public
	Dir    string // The folder for its orders and the receipts that it carries.
	Log    *slog.Logger
}

// A Forwarder is safe for concurrent use.
type Forwarder struct {
	Config
	*signer
	*carrier

	queue  *queue
	placer *placement.Placer
	sent   atomic.Int64
	wake   bell
	gaveUp bell

	mu      sync.Mutex
	retries map[crypto.DeviceID]retry
	probes  map[crypto.DeviceID]probe
	// tooSmall says whether a host lacked the room for all that waited for it of a claimant's.
	tooSmall map[pair]bool
}

// A retry is when a host that failed is next tried, and how long the wait until then is.
type retry struct {
	at   time.Time
	wait time.Duration
}

// A bell wakes a loop. Several rings before the loop looks count as one.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// New returns a forwarder that does nothing until Serve.
func New(c Config) *Forwarder {
	c.Client = c.Client.ForOrders()
	f := &Forwarder{Config: c, signer: &signer{config: c, reading: map[crypto.DeviceID]chan struct{}{}}, queue: newQueue(filepath.Join(c.Dir, "orders")),
		wake: make(bell, 1), gaveUp: make(bell, 1), retries: map[crypto.DeviceID]retry{}, probes: map[crypto.DeviceID]probe{}, tooSmall: map[pair]bool{}}
	f.carrier = newCarrier(c, filepath.Join(c.Dir, "receipts"))
	f.placer = &placement.Placer{Mesh: c.Mesh, Client: c.Client, AsFellow: true, Loader: transfer.Loader{
		Load: func(_ context.Context, id crypto.ID) (crypto.Chunk, error) { return c.Public.Get(id) },
		Sent: func(n int64) { f.sent.Add(n) },
	}}
	return f
}

// GaveUp returns a channel that has a value once an order has been left undone, as when a
// host was full. Healing should then find those chunks other hosts.
func (f *Forwarder) GaveUp() <-chan struct{} { return f.gaveUp }

// Enqueue implements transfer.Forwarder.
func (f *Forwarder) Enqueue(ctx context.Context, from crypto.DeviceID, order transfer.Order) error {
	if order.Later {
		f.probeAll(ctx, newTicket(0, orderFile{Order: order}).targets)
	}
	defer f.wake.ring()
	return f.queue.add(from, order)
}

// Collect implements transfer.Forwarder.
func (f *Forwarder) Collect(ctx context.Context, nonce transfer.Nonce, holders []crypto.DeviceID) error {
	f.probeAll(ctx, holders)
	return f.takeWish(nonce, holders)
}

// Forwarding implements transfer.Forwarder.
func (f *Forwarder) Forwarding(ctx context.Context, member crypto.DeviceID) transfer.Forwarding {
	reached := f.reached()
	distant := slices.DeleteFunc(f.queue.targets(), func(host crypto.DeviceID) bool { return !slices.Contains(reached, host) || f.Mesh.Near(ctx, host) })
	return transfer.Forwarding{Reaches: reached, Backlog: f.queue.backlogs(reached, distant)[member], Sent: f.Sent(), Receipts: f.receiptsFor(member)}
}

// Sent returns the bytes that the host has passed on since it started.
func (f *Forwarder) Sent() int64 { return f.sent.Load() }

// Backlogs returns what the host has yet to pass on for each claimant.
func (f *Forwarder) Backlogs() map[crypto.DeviceID]transfer.Backlog {
	return f.queue.backlogs(f.reached(), nil)
}

// reached returns the hosts that are connected, and are not waiting for a retry or a probe.
func (f *Forwarder) reached() []crypto.DeviceID {
	f.mu.Lock()
	defer f.mu.Unlock()
	hosts := f.Mesh.Roster().Devices(func(m roster.Member) bool {
		return m.Hosts() && f.Mesh.Online(m.Device) && !time.Now().Before(f.retries[m.Device].at) && !f.probes[m.Device].underWay()
	})
	return hosts[:min(len(hosts), transfer.MaxHolders)]
}

// Serve takes orders and carries them out, those of an earlier run too, and collects receipts, until ctx ends.
func (f *Forwarder) Serve(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	f.queue.load()
	f.loadReceipts()
	f.Host.SetForwarder(f)
	defer f.Host.SetForwarder(nil)
	running.Go(func() { f.keepCollecting(ctx) })
	running.Go(func() { f.keepDialling(ctx) })
	slots := make(chan struct{}, ordersAtOnce)
	for ctx.Err() == nil {
		changed := f.Mesh.Changed()
		for len(slots) < cap(slots) {
			t := f.queue.next(f.reached())
			if t == nil {
				break
			}
			slots <- struct{}{}
			running.Go(func() {
				f.carryOut(ctx, t)
				<-slots
				f.wake.ring()
			})
		}
		select {
		case <-changed:
		case <-f.wake:
		case <-ctx.Done():
		}
	}
}

func (f *Forwarder) keepDialling(ctx context.Context) {
	for {
		select {
		case <-time.After(dialEvery):
		case <-ctx.Done():
			return
		}
		f.Mesh.Reach(ctx, addNew(f.queue.targets(), f.awaitedHolders()))
		f.wake.ring()
	}
}
