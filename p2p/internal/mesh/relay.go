package mesh

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"kith/p2p/internal/wire"
)

const (
	// A relay takes this many reservations, and this many circuits for each member.
	maxReservations, circuitsPerMember = 512, 128
	// reservationLife is long, as a client refuses one that has expired by its own
	// clock. A reservation ends with its connection anyway.
	reservationLife = 30 * 24 * time.Hour
	// circuitPatience is how long a circuit may carry nothing. Its ends ping far more often.
	circuitPatience = 2 * wire.DefaultPatience
	circuitBuffer   = 32 << 10
	// relayClientTag keeps the connection manager from trimming a member that is relayed for.
	relayClientTag = "relay client"
)

// A relayServer carries connections between members that cannot reach each other.
type relayServer struct {
	host     memberHost
	tasks    *tasks
	members  *membership
	throttle *wire.Throttle

	service atomic.Pointer[relay.Relay] // Nil until start.
}

// start puts no limit on a circuit's time or bytes, since whole backups pass
// through it. The device's bandwidth limits hold it instead.
func (r *relayServer) start() error {
	service, err := relay.New(relayHost{r.host, r.throttled}, relay.WithACL(r), relay.WithResources(relay.Resources{
		ReservationTTL: reservationLife, MaxCircuits: circuitsPerMember, BufferSize: circuitBuffer,
		MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations}))
	if err != nil {
		return fmt.Errorf("starting the relay: %w", err)
	}
	r.service.Store(service)
	return nil
}

func (r *relayServer) running() bool { return r.service.Load() != nil }

func (r *relayServer) close() error {
	if !r.running() {
		return nil
	}
	return r.service.Load().Close()
}

func (r *relayServer) AllowReserve(p peer.ID, _ ma.Multiaddr) bool {
	if !r.members.admits(p) {
		return false
	}
	r.host.ConnManager().Protect(p, relayClientTag)
	return true
}

func (r *relayServer) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return r.members.admits(from) && r.members.admits(to)
}

func (r *relayServer) throttled(s network.Stream) network.Stream {
	return circuitHalf{s, r.tasks.ctx, r.throttle}
}

// relayHost wraps both halves of each circuit: the stream that comes in, and the one that goes on.
type relayHost struct {
	memberHost
	wrap func(network.Stream) network.Stream
}

func (h relayHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.memberHost.SetStreamHandler(id, func(s network.Stream) { handle(h.wrap(s)) })
}

func (h relayHost) NewStream(ctx context.Context, to peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, to, ids...)
	if err != nil {
		return nil, err
	}
	return h.wrap(s), nil
}

// A circuitHalf is a stream that keeps to the bandwidth limits, and ends when it carries nothing.
type circuitHalf struct {
	network.Stream
	ctx      context.Context
	throttle *wire.Throttle
}

func (s circuitHalf) Read(buf []byte) (int, error) {
	_ = s.SetReadDeadline(time.Now().Add(circuitPatience))
	return s.throttle.Read(s.ctx, s.Stream, buf)
}

func (s circuitHalf) Write(data []byte) (int, error) {
	_ = s.SetWriteDeadline(time.Now().Add(circuitPatience))
	return s.throttle.Write(s.ctx, s.Stream, data)
}
