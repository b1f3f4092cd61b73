package lan

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"kith/p2p/internal/address"
)

var home = address.Networks{{Prefix: netip.MustParsePrefix("192.168.1.5/24")}}

func answerWith(t testing.TB, addresses ...string) []byte {
	packet, err := encodeAnswer(7, Device{Tag{1, 2, 3}, address.Parse(addresses)})
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestAnAnswerLeadsOnlyToTheLink(t *testing.T) {
	const near = "/ip4/192.168.1.9/tcp/5484"
	d, ok := decodeAnswer(answerWith(t, "/ip4/203.0.113.7/tcp/25", "/ip4/127.0.0.1/tcp/22", near, "/dns/example.org/tcp/80"), home)
	if !ok || d.Tag != (Tag{1, 2, 3}) || !slices.Equal(address.Strings(d.Addresses), []string{near}) {
		t.Errorf("got %v", d)
	}
}

func TestOnlyQueriesAreAnswered(t *testing.T) {
	query, _ := encodeQuery()
	_, asks := decodeQuery(query)
	if _, answerAsks := decodeQuery(answerWith(t, "/ip4/192.168.1.9/tcp/1")); !asks || answerAsks {
		t.Errorf("a query asks: %t; an answer asks: %t", asks, answerAsks)
	}
}

func TestPacketsFromOffTheLinkAreIgnored(t *testing.T) {
	l := link{iface: net.Interface{Name: "eth0"}, networks: append(address.Networks{{Prefix: netip.MustParsePrefix("fe80::5/64")}}, home...)}
	for from, heard := range map[string]bool{"192.168.1.9": true, "fe80::9%eth0": true, "fe80::9%eth1": false, "192.168.2.9": false, "203.0.113.7": false} {
		if l.isFromLink(net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(from), 5353))) != heard {
			t.Errorf("%s: heard is not %t", from, heard)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(answerWith(f, "/ip4/192.168.1.9/tcp/5484", "/ip4/10.0.0.1/udp/5484/quic-v1"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		decodeQuery(packet)
		d, _ := decodeAnswer(packet, home)
		for i, addr := range d.Addresses {
			if i >= maxAddresses || !home.OnLink(address.IP(addr)) {
				t.Errorf("address %d is %s", i, addr)
			}
		}
	})
}
