package address

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
)

func TestBridgesComeAfterEverythingElse(t *testing.T) {
	const ethernet = net.FlagBroadcast | net.FlagMulticast
	var networks Networks
	add := func(name string, flags net.Flags, text string) {
		prefix := netip.MustParsePrefix(text)
		networks = append(networks, Network{Prefix: prefix, Kind: kindOf(net.Interface{Name: name, Flags: flags}, prefix)})
	}
	add("lo", net.FlagLoopback, "127.0.0.1/8")
	add("br-3fa85f64", ethernet, "192.168.16.1/20")
	for i := range 14 {
		add(fmt.Sprint("br", i), ethernet, fmt.Sprintf("172.%d.0.1/16", 18+i))
	}
	add("br-lan", ethernet, "172.16.0.20/24")
	add("tailscale0", ethernet, "100.64.0.1/32")
	add("wg0", net.FlagPointToPoint, "172.17.0.1/24")
	add("wg0", net.FlagPointToPoint, "fd00::1/64")

	addrs := networks.Expand(Parse([]string{"/ip4/0.0.0.0/tcp/1", "/ip6/::/tcp/1"}))
	networks.SortByReach(addrs)
	want := "/ip4/100.64.0.1/tcp/1 /ip4/172.17.0.1/tcp/1 /ip4/172.16.0.20/tcp/1 /ip6/fd00::1/tcp/1 /ip4/127.0.0.1/tcp/1"
	if len(addrs) != len(networks) || joined(addrs[:5]) != want {
		t.Errorf("got %v", addrs)
	}
	for text, want := range map[string]bool{"172.16.0.9": true, "172.16.0.20": false, "172.18.0.2": false, "172.17.0.2": true, "100.99.0.2": true, "127.0.0.2": false} {
		if networks.Shares(netip.MustParseAddr(text)) != want {
			t.Errorf("%s: shared is not %t", text, want)
		}
	}
}

func TestWhichAddressesMayBeOpen(t *testing.T) {
	for text, want := range map[string]bool{"/ip4/11.0.0.7": true, "/dns/nas.example.org": true, "/dns/nas.local": false,
		"/ip6/2003:db8::1": false, "/ip4/192.0.0.2": false, "/ip4/192.0.0.170": false, "/ip4/100.64.0.1": false, "/ip4/192.168.1.5": false} {
		if MayBeOpen(ma.StringCast(text+"/tcp/1")) != want {
			t.Errorf("%s: may be open is not %t", text, want)
		}
	}
}
