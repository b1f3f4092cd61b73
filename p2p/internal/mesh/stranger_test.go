package mesh

import (
	"context"
	"slices"
	"testing"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	hop "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/util"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-msgio/pbio"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/wire"
)

// bareHost speaks with a device's key, and has none of a mesh's manners.
func bareHost(t *testing.T, d, to *device) host.Host {
	h := must.Get(newHost(d.Device, gate{true, func(crypto.DeviceID) bool { return true }}))
	t.Cleanup(func() { _ = h.Close() })
	must.Do(h.Connect(t.Context(), to.info()))
	return h
}

// answers makes a proper request in each protocol, and returns those that gave any byte back.
func answers(ctx context.Context, h host.Host, to, other peer.ID) (answered []protocol.ID) {
	for _, id := range []protocol.ID{echoProtocol, rosterProtocol, siteProtocol, reachProtocol, linkProtocol, dhtProtocol, proto.ProtoIDv2Hop, proto.ProtoIDv2Stop} {
		s, err := newStream(ctx, h, to, id)
		if err != nil {
			continue
		}
		switch conn := wire.New(ctx, s, new(wire.Throttle), func() {}); id {
		case echoProtocol, rosterProtocol, reachProtocol:
			_ = wire.Send(conn, syncMessage{})
		case siteProtocol:
			_ = wire.Send(conn, whereMessage{})
		case linkProtocol:
		case proto.ProtoIDv2Hop:
			_ = util.NewDelimitedWriter(s).WriteMsg(&hop.HopMessage{Type: hop.HopMessage_CONNECT.Enum(), Peer: &hop.Peer{Id: []byte(other)}})
		case proto.ProtoIDv2Stop:
			_ = util.NewDelimitedWriter(s).WriteMsg(&hop.StopMessage{Type: hop.StopMessage_CONNECT.Enum(), Peer: &hop.Peer{Id: []byte(other)}})
		default:
			_ = pbio.NewDelimitedWriter(s).WriteMsg(pb.NewMessage(pb.Message_FIND_NODE, []byte(other), 0))
		}
		if n, _ := s.Read(make([]byte, 1)); n > 0 {
			answered = append(answered, id)
		}
		_ = s.Reset()
	}
	return answered
}

func TestStrangersAndRemovedMembersGetNothing(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 3)
	admin, server, leaver := swarm[0], swarm[1], swarm[2]
	must.Do(leaver.Close())

	// While it is a member, the same requests all get an answer.
	member := bareHost(t, leaver, server)
	asked := answers(t.Context(), member, server.host.ID(), admin.host.ID())
	must.Get(client.Reserve(t.Context(), member, server.info()))
	// Hole punching answers only on a relayed connection, which takes a member.
	others := []protocol.ID{joinProtocol, identify.ID, identify.IDPush, holepunch.Protocol}
	for _, id := range server.host.Mux().Protocols() {
		if !slices.Contains(asked, id) && !slices.Contains(others, id) {
			t.Errorf("%s is served, but this test cannot speak it", id)
		}
	}

	admin.remove(t, leaver)
	waitUntil(t, "its connection is cut", func() bool { return len(member.Network().ConnsToPeer(server.host.ID())) == 0 })
	for name, d := range map[string]*device{"a stranger": newcomer(t), "a removed member": leaver} {
		h := bareHost(t, d, server)
		if got := answers(t.Context(), h, server.host.ID(), admin.host.ID()); len(got) > 0 {
			t.Errorf("%s got answers in %v", name, got)
		}
		if _, err := client.Reserve(t.Context(), h, peer.AddrInfo{ID: server.host.ID()}); err == nil {
			t.Errorf("%s got a reservation", name)
		}
		// Identify would have replaced the address that was dialled with all that it was told.
		if told := h.Peerstore().Addrs(server.host.ID()); len(told) > 0 {
			t.Errorf("%s was told %v", name, told)
		}
		if server.Online(d.Device.ID()) || server.directory.dht.Load().RoutingTable().Find(h.ID()) != "" {
			t.Errorf("%s counts as online, or is in the DHT", name)
		}
	}

	wantError(t, leaver.serve(t).echo(t.Context(), server, 1), "removed")
	if !leaver.Revoked() {
		t.Error("the removed member does not know it")
	}
}

func TestAStrangersHelloIsBounded(t *testing.T) {
	t.Parallel()
	server := founder(t).serve(t)
	h, before := bareHost(t, newcomer(t), server), server.Roster()
	say := func(greeting hello) (answer, error) {
		conn := wire.New(t.Context(), must.Get(newStream(t.Context(), h, server.host.ID(), joinProtocol)), new(wire.Throttle), func() {})
		defer conn.Reset()
		must.Get(wire.Receive[welcome](conn))
		_ = wire.Send(conn, greeting) // It may be cut off.
		return wire.Receive[answer](conn)
	}
	if _, err := say(hello{Entries: [][]byte{make([]byte, maxHelloSize)}}); err == nil {
		t.Error("a hello over the limit was answered")
	}
	// The founder's proof is public among former members, and admits nobody else.
	for _, entries := range [][][]byte{nil, {{1, 2, 3}}, make([][]byte, maxHelloEntries+1), before.Proof(server.Self())} {
		if a, err := say(hello{Entries: entries, WantSwarm: true}); err != nil || a.Refusal == accepted || a.Secret != nil {
			t.Errorf("%d entries gave %v, %v", len(entries), a, err)
		}
	}
	if server.Roster() != before {
		t.Error("a stranger changed the roster")
	}
}

func TestStrangersCannotCrowdMembersOut(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 2)
	server, stranger := swarm[0], newcomer(t)
	for range maxStrangers + 10 {
		stranger.Device = stranger.owner.NewDevice()
		bareHost(t, stranger, server)
	}
	last := peerOf(stranger.Device.ID())
	waitUntil(t, "the oldest have gone", func() bool { return len(server.host.Network().Peers()) <= maxStrangers+1 })
	if !server.host.isConnected(last) || !server.Online(swarm[1].Self()) {
		t.Error("the newest stranger, or the member, was cut off")
	}
}

func TestAMembersStreamsAreBounded(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 3)
	greedy, server, other := swarm[0], swarm[1], swarm[2]
	const holdProtocol = "/kith/hold/1"
	server.Handle(holdProtocol, func(ctx context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
		defer func() { <-ctx.Done() }()
		return wire.Send(conn, true)
	})
	held := 0
	for range maxStreamsPerMember + 10 {
		if conn, err := greedy.Open(t.Context(), server.Self(), holdProtocol); err == nil {
			if ok, _ := wire.Receive[bool](conn); ok {
				held++
			}
		}
	}
	if held > maxStreamsPerMember || held < maxStreamsPerMember/2 {
		t.Errorf("one member holds %d streams", held)
	}
	must.Do(other.echo(t.Context(), server, 1<<20))
}
