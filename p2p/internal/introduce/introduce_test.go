package introduce

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/standin"
	"kith/p2p/internal/address"
	"kith/p2p/internal/wire"
)

const someID = "/p2p/QmNnooDu7bfjPFoTZYxMNLWUQJyrVwtbZg5gBMjTezGAJN"

func TestParseChoice(t *testing.T) {
	const tcp, name = "/ip4/192.0.2.1/tcp/4001" + someID, "/dnsaddr/example.org" + someID
	const bad = "an error"
	for text, want := range map[string]string{
		"": "", "off": "", " OFF ": "", "false": "", "Public": "public",
		tcp: tcp, tcp + ", " + name: tcp + " " + name,
		"on": bad, "true": bad, "public " + tcp: bad, "off public": bad, "example.org:4001": bad, someID: bad,
		"/ip4/192.0.2.1/tcp/4001": bad, "/ip4/192.0.2.1/tcp/0" + someID: bad, "/ip4/192.0.2.1/tcp/443/ws" + someID: bad,
		"/dns/$(reboot)/tcp/1" + someID: bad, "/dnsaddr/a\x1b[2J" + someID: bad,
		strings.Repeat(tcp+" ", maxNamed+1): bad,
	} {
		choice, err := ParseChoice([]string{text})
		got := strings.Join(choice.Texts(), " ")
		if err != nil {
			got = bad
		}
		if got != want || choice.On() != (want != "" && want != bad) {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
}

// It only asks the gate, and dials nothing.
func TestWhatTheGateLetsBeDialled(t *testing.T) {
	const public, private, loopback, name = "/ip4/11.0.0.1/tcp/1", "/ip4/192.168.1.1/tcp/1", "/ip4/127.0.0.1/tcp/1", "/dns/example.org/tcp/1"
	choose := func(text string) Choice { return must.Get(ParseChoice([]string{text})) }
	for what, c := range map[string]struct {
		gate    gate
		allowed []string
	}{
		"public":              {newGate(choose("public"), false), []string{public, name}},
		"named, on a VPN":     {newGate(choose(private+someID), false), []string{public, private, loopback, name}},
		"public, on loopback": {newGate(choose("public"), true), []string{loopback}},
		"named, on loopback":  {newGate(choose(public+someID), true), []string{loopback}},
	} {
		for _, text := range []string{public, private, loopback, name} {
			for _, suffix := range []string{"", someID + "/p2p-circuit"} {
				if got := c.gate.InterceptAddrDial("", ma.StringCast(text+suffix)); got != slices.Contains(c.allowed, text) {
					t.Errorf("%s: dialling %s is %t", what, text+suffix, got)
				}
			}
		}
	}
}

func TestACallerCannotHaveADeviceDialAroundItsHome(t *testing.T) {
	c := &Client{gate: newGate(Choice{public: true}, false)}
	const public = "/ip4/11.0.0.1/udp/1/quic-v1"
	offered := address.Parse([]string{"/ip4/192.168.1.1/udp/1/quic-v1", "/ip4/11.0.0.1/tcp/1", "/dns/example.org/udp/1/quic-v1", public})
	if got := address.Strings(c.punchable(offered)); !slices.Equal(got, []string{public}) {
		t.Errorf("it would dial %v", got)
	}
}

// A party is a client on loopback, and the devices that it was told to dial.
type party struct {
	*Client
	dialled chan crypto.DeviceID
}

func newParty(t *testing.T, node *standin.Node) party {
	socket := must.Get(quicreuse.NewConnManager([32]byte{}, [32]byte{}))
	p := party{dialled: make(chan crypto.DeviceID, 8)}
	p.Client = must.Get(New(Config{Choice: must.Get(ParseChoice([]string{node.Address()})), Device: crypto.NewPhrase().Owner().NewDevice(),
		LoopbackOnly: true, Socket: socket, Log: slog.New(slog.DiscardHandler), Addresses: func() []ma.Multiaddr { return nil },
		Dial: func(_ context.Context, device crypto.DeviceID, addrs []ma.Multiaddr) error {
			p.dialled <- device
			if len(addrs) != 1 || !address.IsQUIC(addrs[0]) {
				t.Errorf("it was offered %v, and not the one address that the introducer saw", addrs)
			}
			return nil
		}}))
	t.Cleanup(func() { must.Do(errors.Join(p.Close(), socket.Close())) })
	return p
}

func startNode(t *testing.T) *standin.Node {
	node := must.Get(standin.Start(t.Context(), "127.0.0.1"))
	t.Cleanup(func() { _ = node.Close() })
	return node
}

// meet looks again while the advert is on its way: the DHT does not acknowledge one.
func (p party) meet(ctx context.Context, key Key) (met crypto.DeviceID, err error) {
	for err = ErrNotFound; errors.Is(err, ErrNotFound) && ctx.Err() == nil; {
		err = p.Meet(ctx, key, func(device crypto.DeviceID) { met = device })
	}
	return met, err
}

func TestOnlyWhoHasTheKeyGetsAnAnswer(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	callee, caller, stranger := newParty(t, node), newParty(t, node), newParty(t, node)
	if len(node.Network().Peers()) > 0 {
		t.Error("a client connected before it was asked to do anything")
	}
	key, wrong := Key{1}, Key{2}
	callee.Advertise([]Key{key})
	if status := callee.Check(t.Context()); !status.Advertised || status.Relays != 1 || status.PortVaries {
		t.Fatalf("%+v", status)
	}
	if met := must.Get(caller.meet(t.Context(), key)); met != callee.config.Device.ID() || <-callee.dialled != caller.config.Device.ID() {
		t.Error("they were told to dial other devices than each other")
	}
	if err := stranger.Meet(t.Context(), wrong, nil); !errors.Is(err, ErrNotFound) {
		t.Errorf("another key gave %v", err)
	}

	// A node of the DHT has seen the label, and can call.
	ctx := network.WithAllowLimitedConn(t.Context(), "a test")
	must.Do(stranger.host.Connect(ctx, peer.AddrInfo{ID: callee.host.ID(), Addrs: callee.adverts.addresses()}))
	for what, sealed := range map[string][]byte{
		"another key":           must.Get(stranger.sealOffer(wrong, callee.host.ID(), nil)),
		"another caller's ring": must.Get(caller.sealOffer(key, callee.host.ID(), nil)),
	} {
		conn := framed(ctx, must.Get(stranger.host.NewStream(ctx, callee.host.ID(), callProtocol)))
		must.Do(wire.Send(conn, ring{key.label(), sealed}))
		if _, err := conn.ReceiveBytes(maxCallMessage); err == nil {
			t.Errorf("%s got an answer", what)
		}
	}

	// Nothing else can go over the relay, and the introducer never meets the device's own key.
	for _, id := range callee.host.Mux().Protocols() {
		if id != callProtocol && id != identify.ID && id != identify.IDPush && id != proto.ProtoIDv2Stop {
			t.Errorf("the host for introducers serves %s", id)
		}
	}
	device := callee.config.Device.ID()
	if raw := must.Get(must.Get(callee.host.ID().ExtractPublicKey()).Raw()); slices.Equal(raw, device[:]) {
		t.Error("the host for introducers has the device's key")
	}
}

func TestAnIntroducerThatHangsUpIsReservedWithAgain(t *testing.T) {
	t.Parallel()
	node := startNode(t)
	callee, caller := newParty(t, node), newParty(t, node)
	callee.Advertise([]Key{{1}})
	must.Get(caller.meet(t.Context(), Key{1}))
	must.Do(node.Network().ClosePeer(callee.host.ID()))
	must.Do(caller.host.Network().ClosePeer(callee.host.ID()))
	must.Get(caller.meet(t.Context(), Key{1}))

	must.Do(node.Close())
	if status := newParty(t, node).Check(t.Context()); status.Connected > 0 {
		t.Errorf("with the introducer off: %+v", status)
	}
}

func FuzzParseChoice(f *testing.F) {
	f.Add("public")
	f.Add("/dnsaddr/example.org" + someID + ",/ip6/::1/udp/1/quic-v1" + someID)
	f.Fuzz(func(t *testing.T, text string) {
		if choice, err := ParseChoice([]string{text}); err == nil && !choice.Equal(must.Get(ParseChoice(choice.Texts()))) {
			t.Errorf("%q does not survive an invitation", text)
		}
	})
}
