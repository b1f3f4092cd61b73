package introduce

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/wire"
)

// A call goes over a relay, and is all that does:
//
//	→ ring: a key's label, and the caller's offer, sealed under that key
//	← the other's offer, sealed likewise
//	→ true, ← true: the caller times this round trip
//	→ true: the other dials when this arrives, and the caller half a round trip after sending it
//
// Dialling at the same moment matters with routers that turn a packet away and then avoid its port.
const (
	callProtocol = "/kith/introduce/1"

	maxCallMessage     = 4 << 10
	maxOfferAddresses  = 12
	maxCallerAddresses = 4
	callTimeout        = 15 * time.Second
	punchTimeout       = 6 * time.Second
	circuitLife        = time.Minute
	// All callers together get callRate calls a second, after the first callBurst.
	callRate, callBurst = 2, 32
	// maxCallees bounds the devices that are called for one key.
	maxCallees = 16
)

type ring struct {
	Label  label  `cbor:"1,keyasint"`
	Sealed []byte `cbor:"2,keyasint"`
}

// An offer says where to dial a device's own host.
type offer struct {
	Device    crypto.DeviceID `cbor:"1,keyasint"`
	Addresses [][]byte        `cbor:"2,keyasint"`
}

// direction binds a sealed offer to its sender and its receiver, so that a node which advertises
// under a label that it has seen can neither read one nor pass it on.
func direction(from, to peer.ID) []byte { return []byte(callProtocol + string(from) + string(to)) }

func (c *Client) sealOffer(key Key, to peer.ID, addrs []ma.Multiaddr) ([]byte, error) {
	o := offer{Device: c.config.Device.ID()}
	for _, addr := range addrs[:min(len(addrs), maxOfferAddresses)] {
		o.Addresses = append(o.Addresses, addr.Bytes())
	}
	plain, err := cbor.Marshal(o)
	return key.secret().Encrypt(plain, direction(c.host.ID(), to)), err
}

func (c *Client) openOffer(key Key, from peer.ID, sealed []byte) (offer, error) {
	plain, err := key.secret().Decrypt(sealed, direction(from, c.host.ID()))
	if err != nil {
		return offer{}, err
	}
	return wire.Decode[offer](plain)
}

func (o offer) addresses() []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, encoded := range o.Addresses[:min(len(o.Addresses), maxOfferAddresses)] {
		if addr, err := ma.NewMultiaddrBytes(encoded); err == nil && address.IsDirect(addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// punchable picks from a caller's addresses. A caller may be no member, so it cannot have this
// device look names up, or dial around in its home.
func (c *Client) punchable(addrs []ma.Multiaddr) []ma.Multiaddr {
	addrs = ma.FilterAddrs(addrs, address.IsQUIC, c.gate.allows, func(addr ma.Multiaddr) bool { return address.IP(addr).IsValid() })
	return addrs[:min(len(addrs), maxCallerAddresses)]
}

// punch dials a device that has made an offer.
func (c *Client) punch(ctx context.Context, device crypto.DeviceID, addrs []ma.Multiaddr) error {
	ctx, cancel := context.WithTimeout(ctx, punchTimeout)
	defer cancel()
	err := c.config.Dial(ctx, device, addrs)
	if err != nil {
		c.config.Log.Debug("punching failed", "device", device, "error", err)
		c.mirror.forget() // The router may have a new address.
	}
	return err
}

func framed(ctx context.Context, s network.Stream) *wire.Conn {
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	conn.Limit = maxCallMessage
	return conn
}

// Meet connects the device's own host to the devices that advertise under a key, and calls met
// for each, perhaps several at once. It returns when it has tried them all, or ctx ends. If it met
// none, the error is ErrNoIntroducer, ErrNotFound or ErrNoPunch.
func (c *Client) Meet(ctx context.Context, key Key, met func(crypto.DeviceID)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	if err := c.enter(ctx); err != nil {
		return err
	}
	var calls sync.WaitGroup
	results := make(chan error, maxCallees)
	lookedUp := make(chan struct{})
	var called []peer.ID
	for found := range c.dht.FindProvidersAsync(ctx, key.label().cid(), 0) {
		if found.ID == c.host.ID() || len(called) == maxCallees || slices.Contains(called, found.ID) {
			continue
		}
		called = append(called, found.ID)
		calls.Go(func() {
			device, err := c.callPatiently(ctx, key, found.ID, lookedUp)
			if err == nil {
				met(device)
			}
			results <- err
		})
	}
	close(lookedUp)
	calls.Wait()
	outcome := ErrNotFound
	for range called {
		switch err := <-results; {
		case err == nil:
			return nil
		case errors.Is(err, ErrNoPunch):
			outcome = ErrNoPunch
		default:
			c.config.Log.Debug("a call through an introducer failed", "error", err)
		}
	}
	return outcome
}

// callPatiently calls again if the rest of the lookup brings more addresses, since the first node
// to answer may have an old advert.
func (c *Client) callPatiently(ctx context.Context, key Key, callee peer.ID, lookedUp <-chan struct{}) (crypto.DeviceID, error) {
	known := len(c.host.Peerstore().Addrs(callee))
	device, err := c.call(ctx, key, callee)
	if err == nil || errors.Is(err, ErrNoPunch) {
		return device, err
	}
	<-lookedUp
	if len(c.host.Peerstore().Addrs(callee)) > known {
		return c.call(ctx, key, callee)
	}
	return device, err
}

func (c *Client) call(ctx context.Context, key Key, callee peer.ID) (crypto.DeviceID, error) {
	theirs, roundTrip, err := c.swapOffers(ctx, key, callee)
	if err != nil {
		return crypto.DeviceID{}, err
	}
	time.Sleep(min(roundTrip/2, time.Second))
	if c.punch(ctx, theirs.Device, theirs.addresses()) != nil {
		return theirs.Device, ErrNoPunch
	}
	return theirs.Device, nil
}

// swapOffers is the caller's side of a call.
func (c *Client) swapOffers(ctx context.Context, key Key, callee peer.ID) (theirs offer, roundTrip time.Duration, err error) {
	ctx, cancel := context.WithTimeout(network.WithAllowLimitedConn(ctx, "a call is short"), callTimeout)
	defer cancel()
	c.host.Network().(*swarm.Swarm).Backoff().Clear(callee)
	s, err := c.host.NewStream(ctx, callee, callProtocol)
	if err != nil {
		return theirs, 0, err
	}
	conn := framed(ctx, s)
	defer conn.Close()
	public := ma.FilterAddrs(c.config.Addresses(), manet.IsPublicAddr)
	sealed, err := c.sealOffer(key, callee, c.punchable(slices.Concat(c.mirror.look(ctx), public)))
	if err != nil {
		return theirs, 0, err
	}
	if err := wire.Send(conn, ring{key.label(), sealed}); err != nil {
		return theirs, 0, err
	}
	if sealed, err = conn.ReceiveBytes(maxCallMessage); err != nil {
		return theirs, 0, err
	}
	if theirs, err = c.openOffer(key, callee, sealed); err != nil {
		return theirs, 0, err
	}
	start := time.Now()
	if err := wire.Send(conn, true); err != nil {
		return theirs, 0, err
	}
	if _, err := wire.Receive[bool](conn); err != nil {
		return theirs, 0, err
	}
	return theirs, time.Since(start), wire.Send(conn, true)
}

func (c *Client) answer(s network.Stream) {
	ctx, cancel := context.WithTimeout(c.ctx, callTimeout)
	defer cancel()
	conn := framed(ctx, s)
	theirs, err := c.answerRing(ctx, conn, s.Conn().RemotePeer())
	if err != nil {
		conn.Reset()
		return
	}
	conn.Close()
	_ = c.punch(c.ctx, theirs.Device, c.punchable(theirs.addresses())) // The caller tries again.
}

// answerRing is the other side of a call. It tells nothing to a caller without a key.
func (c *Client) answerRing(ctx context.Context, conn *wire.Conn, caller peer.ID) (offer, error) {
	r, err := wire.Receive[ring](conn)
	if err != nil {
		return offer{}, err
	}
	key, ok := c.adverts.keyOf(r.Label)
	if !ok {
		return offer{}, crypto.ErrWrongKey
	}
	theirs, err := c.openOffer(key, caller, r.Sealed)
	if err != nil {
		return offer{}, err
	}
	if !c.calls.Allow() {
		return offer{}, errors.New("too many calls")
	}
	sealed, err := c.sealOffer(key, caller, slices.Concat(c.mirror.look(ctx), c.config.Addresses()))
	if err != nil {
		return offer{}, err
	}
	if err := conn.SendBytes(sealed); err != nil {
		return offer{}, err
	}
	if _, err := wire.Receive[bool](conn); err != nil {
		return offer{}, err
	}
	if err := wire.Send(conn, true); err != nil {
		return offer{}, err
	}
	_, err = wire.Receive[bool](conn)
	return theirs, err
}
