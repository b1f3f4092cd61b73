package mesh

import (
	"context"
	"fmt"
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

// startRelay puts no limit on a circuit's time or bytes, since whole backups pass
// through it. The device's bandwidth limits hold it instead.
func (m *Mesh) startRelay() error {
	r, err := relay.New(relayHost{memberHost{m.host, m}}, relay.WithACL(relayRules{m}), relay.WithResources(relay.Resources{
		ReservationTTL: reservationLife, MaxCircuits: circuitsPerMember, BufferSize: circuitBuffer,
		MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations}))
	if err != nil {
		return fmt.Errorf("starting the relay: %w", err)
	}
	m.relay.Store(r)
	return nil
}

type relayRules struct{ m *Mesh }

func (r relayRules) AllowReserve(p peer.ID, _ ma.Multiaddr) bool {
	if !r.m.admits(p) {
		return false
	}
	r.m.host.ConnManager().Protect(p, relayClientTag)
	return true
}

func (r relayRules) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return r.m.admits(from) && r.m.admits(to)
}

// relayHost throttles both halves of each circuit.
type relayHost struct{ memberHost }

func (h relayHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.memberHost.SetStreamHandler(id, func(s network.Stream) { handle(circuitHalf{s, h.m}) })
}

func (h relayHost) NewStream(ctx context.Context, to peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(ctx, to, ids...)
	if err != nil {
		return nil, err
	}
	return circuitHalf{s, h.m}, nil
}

type circuitHalf struct {
	network.Stream
	m *Mesh
}

func (s circuitHalf) Read(buf []byte) (int, error) {
	_ = s.SetReadDeadline(time.Now().Add(circuitPatience))
	return s.m.Throttle.Read(s.m.ctx, s.Stream, buf)
}

func (s circuitHalf) Write(data []byte) (int, error) {
	_ = s.SetWriteDeadline(time.Now().Add(circuitPatience))
	return s.m.Throttle.Write(s.m.ctx, s.Stream, data)
}
