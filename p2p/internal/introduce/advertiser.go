package introduce

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"

	"kith/p2p/internal/address"
)

const (
	wantedRelays, addressesPerRelay = 2, 4
	// relaysTried bounds the requests of one round, and a node that refused is left alone for refusedFor.
	relaysTried, refusedFor = 8, time.Minute
	// A reservation is renewed this often. libp2p's relays give an hour, and what they say of that goes by their own clock.
	renewEvery = 15 * time.Minute
	// Nodes keep an advert for two days and its addresses for one, unless they restart or leave.
	advertiseEvery = 4 * time.Hour
	lookUpTimeout  = time.Minute
	advertsAtOnce  = 3
	// While something is lacking, the gaps between rounds grow from firstRound to lastRound.
	firstRound, lastRound = time.Second, 5 * time.Minute
	// offlineRound takes the place of lastRound while no introducer answers.
	offlineRound = 30 * time.Second

	relayTag = "relay"
)

// An advertiser keeps reservations on relays, and adverts that lead to them. libp2p's AutoRelay
// would leave out a relay that the user runs on a private address.
type advertiser struct {
	client *Client
	woken  chan struct{}
	// refused is used only by the goroutine that calls run.
	refused map[peer.ID]time.Time

	mu      sync.Mutex
	keys    []Key
	relays  map[peer.ID]reservation
	placed  map[Key]time.Time // When each key was advertised with the present relays.
	changed chan struct{}     // It is closed and replaced after each advert and each round.
	rounds  int
}

type reservation struct {
	conn      network.Conn
	addresses []ma.Multiaddr
	made      time.Time
}

func newAdvertiser(c *Client) *advertiser {
	return &advertiser{client: c, woken: make(chan struct{}, 1), refused: map[peer.ID]time.Time{},
		relays: map[peer.ID]reservation{}, placed: map[Key]time.Time{}, changed: make(chan struct{})}
}

// Advertise has the device found under these keys from now on, the most urgent first, and answers
// those who call with one.
func (c *Client) Advertise(keys []Key) {
	a := c.adverts
	a.mu.Lock()
	same := slices.Equal(a.keys, keys)
	a.keys = keys
	a.mu.Unlock()
	c.serve.Do(func() {
		c.host.SetStreamHandler(callProtocol, c.answer)
		c.serving.Go(func() { a.run(c.ctx) })
	})
	if !same {
		a.wake()
	}
}

func (a *advertiser) wake() {
	select {
	case a.woken <- struct{}{}:
	default:
	}
}

// keyOf returns the key with a label, if the device is found under it.
func (a *advertiser) keyOf(l label) (Key, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, key := range a.keys {
		if key.label() == l {
			return key, true
		}
	}
	return Key{}, false
}

func (a *advertiser) addresses() []ma.Multiaddr {
	a.mu.Lock()
	defer a.mu.Unlock()
	var addrs []ma.Multiaddr
	for _, r := range a.relays {
		addrs = append(addrs, r.addresses...)
	}
	return addrs
}

// disconnected drops a reservation, which ends with its connection.
func (a *advertiser) disconnected(_ network.Network, conn network.Conn) {
	if r, ok := a.reservations()[conn.RemotePeer()]; ok && r.conn == conn {
		a.drop(conn.RemotePeer())
		a.wake()
	}
}

func (a *advertiser) reservations() map[peer.ID]reservation {
	a.mu.Lock()
	defer a.mu.Unlock()
	return maps.Clone(a.relays)
}

func (a *advertiser) drop(relay peer.ID) {
	a.client.host.ConnManager().Unprotect(relay, relayTag)
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.relays, relay)
}

// update runs change under a.mu, and wakes those who wait.
func (a *advertiser) update(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
	close(a.changed)
	a.changed = make(chan struct{})
}

func (a *advertiser) run(ctx context.Context) {
	gap := firstRound
	for {
		longest := offlineRound
		if a.client.enter(ctx) == nil {
			longest = lastRound
			a.reserveEnough(ctx)
			a.advertiseDue(ctx)
		}
		a.update(func() { a.rounds++ })
		gap = min(2*gap, longest)
		select {
		case <-time.After(gap):
		case <-a.woken:
			gap = firstRound
		case <-ctx.Done():
			return
		}
	}
}

// reserveEnough renews the reservations that are due, and seeks more relays if there are too few.
func (a *advertiser) reserveEnough(ctx context.Context) {
	c := a.client
	maps.DeleteFunc(a.refused, func(_ peer.ID, at time.Time) bool { return time.Since(at) > refusedFor })
	for relay, r := range a.reservations() {
		if r.conn.IsClosed() || time.Since(r.made) > renewEvery && !a.reserve(ctx, relay) {
			a.drop(relay)
		}
	}
	if len(a.reservations()) >= wantedRelays {
		return
	}
	_ = c.dialEntrances() // A named node may be back.
	if a.reserveWithConnected(ctx) {
		return
	}
	lookUp, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	_, _ = c.dht.GetClosestPeers(lookUp, string(c.host.ID())) // It connects to nodes on its way, many of which relay.
	a.reserveWithConnected(ctx)
}

// reserveWithConnected reports whether there are enough relays afterwards.
func (a *advertiser) reserveWithConnected(ctx context.Context) bool {
	held := a.reservations()
	candidates := slices.DeleteFunc(a.client.nodesSpeaking(proto.ProtoIDv2Hop), func(node peer.ID) bool {
		_, isHeld := held[node]
		return isHeld || !a.refused[node].IsZero()
	})
	count := len(held)
	for _, node := range candidates[:min(len(candidates), relaysTried)] {
		if count < wantedRelays && a.reserve(ctx, node) {
			count++
		}
	}
	return count >= wantedRelays
}

func (a *advertiser) reserve(ctx context.Context, relay peer.ID) bool {
	c := a.client
	ctx, cancel := context.WithTimeout(ctx, nodeTimeout)
	defer cancel()
	conns := c.host.Network().ConnsToPeer(relay)
	if len(conns) == 0 {
		return false
	}
	// Reserve waits for its answer for a minute, whatever ctx says.
	defer context.AfterFunc(ctx, func() { _ = c.host.Network().ClosePeer(relay) })()
	granted, err := client.Reserve(network.WithNoDial(ctx, "it is connected"), c.host, peer.AddrInfo{ID: relay})
	if err != nil {
		c.config.Log.Debug("an introducer gave no reservation", "introducer", relay, "error", err)
		a.refused[relay] = time.Now()
		return false
	}
	c.host.ConnManager().Protect(relay, relayTag)
	r := reservation{conn: conns[0], made: time.Now()}
	for _, addr := range slices.Concat([]ma.Multiaddr{r.conn.RemoteMultiaddr()}, granted.Addrs) {
		where, _ := peer.SplitAddr(addr)
		through := slices.Concat(where, address.Through(relay))
		if c.gate.allows(through) && !ma.Contains(r.addresses, through) && len(r.addresses) < addressesPerRelay {
			r.addresses = append(r.addresses, through)
		}
	}
	a.update(func() {
		if _, renewed := a.relays[relay]; !renewed {
			clear(a.placed)
		}
		a.relays[relay] = r
	})
	return true
}

func (a *advertiser) advertiseDue(ctx context.Context) {
	a.mu.Lock()
	maps.DeleteFunc(a.placed, func(_ Key, at time.Time) bool { return time.Since(at) > advertiseEvery })
	due := slices.DeleteFunc(slices.Clone(a.keys), func(key Key) bool { return !a.placed[key].IsZero() })
	a.mu.Unlock()
	var adverts errgroup.Group
	adverts.SetLimit(advertsAtOnce)
	for _, key := range due {
		adverts.Go(func() error {
			if len(a.addresses()) == 0 {
				return nil
			}
			ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
			defer cancel()
			err := a.client.dht.Provide(ctx, key.label().cid(), true)
			if err == nil {
				a.update(func() { a.placed[key] = time.Now() })
			}
			return err
		})
	}
	if err := adverts.Wait(); err != nil {
		a.client.config.Log.Debug("an advert was not placed", "error", err)
	}
}

// await reports whether the first key is advertised. If it is not yet, it waits until a whole round has tried.
func (a *advertiser) await(ctx context.Context) bool {
	for last := -1; ; {
		a.mu.Lock()
		serving := len(a.keys) > 0
		placed := serving && len(a.relays) > 0 && !a.placed[a.keys[0]].IsZero()
		rounds := a.rounds
		changed := a.changed
		a.mu.Unlock()
		if last < 0 {
			last = rounds + 2 // The round that is under way may have begun before the network came back.
		}
		if placed || !serving || rounds >= last {
			return placed
		}
		a.wake()
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// A Status is how well the introducers work for a device.
type Status struct {
	// Connected counts the introducers that answer, and Relays those that pass calls on to this device.
	Connected, Relays int
	// Advertised says that others can find this device.
	Advertised bool
	// Seen are the addresses from which introducers see its UDP port.
	Seen []ma.Multiaddr
	// PortVaries says that its router picks a new port for each destination.
	PortVaries bool
}

// Check tries the introducers now.
func (c *Client) Check(ctx context.Context) Status {
	if c.enter(ctx) != nil {
		return Status{}
	}
	advertised := c.adverts.await(ctx)
	seen := c.mirror.look(ctx)
	return Status{Connected: len(c.nodesSpeaking(dhtProtocol)), Relays: len(c.adverts.reservations()),
		Advertised: advertised, Seen: seen, PortVaries: seen.varies()}
}
