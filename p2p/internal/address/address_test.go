package address

import (
	"net/netip"
	"strings"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
)

func joined(addrs []ma.Multiaddr) string { return strings.Join(Strings(addrs), " ") }

func TestParseAnnounce(t *testing.T) {
	for text, want := range map[string]string{
		"nas.example.org":             "/dns/nas.example.org/tcp/0 /dns/nas.example.org/udp/0/quic-v1",
		"203.0.113.7:7000":            "/ip4/203.0.113.7/tcp/7000 /ip4/203.0.113.7/udp/7000/quic-v1",
		"[2001:db8::1]:7000":          "/ip6/2001:db8::1/tcp/7000 /ip6/2001:db8::1/udp/7000/quic-v1",
		"/ip4/100.64.0.5/tcp/5484":    "/ip4/100.64.0.5/tcp/5484",
		"0.0.0.0":                     "",
		"224.0.0.1":                   "",
		"192.168.1.300":               "",
		"nas.example.org:70000":       "",
		"https://nas.example.org":     "",
		"my nas":                      "",
		"":                            "",
		"/dnsaddr/example.org/tcp/1":  "",
		"/ip4/203.0.113.7/udp/5484":   "",
		"/ip4/203.0.113.7/tcp/443/ws": "",
	} {
		if got, err := ParseAnnounce([]string{text}); joined(got) != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %v, %v; want %q", text, got, err, want)
		}
	}
	if _, err := ParseAnnounce(strings.Fields("a b c d e")); err == nil {
		t.Error("five addresses were taken")
	}
}

func TestParsePeer(t *testing.T) {
	for text, want := range map[string]string{
		"192.168.1.20":             "/ip4/192.168.1.20/tcp/5484",
		"<localhost:7000>,\n":      "/ip4/127.0.0.1/tcp/7000",
		"fd00::1":                  "/ip6/fd00::1/tcp/5484",
		"nas":                      "/dns/nas/tcp/5484",
		"/ip6/::1/udp/1/quic-v1":   "/ip6/::1/udp/1/quic-v1",
		"nas:0":                    "",
		"/ip4/127.0.0.1":           "",
		"/unix/run/something.sock": "",
	} {
		if got, err := ParsePeer(text); joined(got.Addrs) != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %v, %v; want %q", text, got, err, want)
		}
	}
}

// The ranges for documentation are not public, so this has real ones. It sends nothing.
func TestAMachinesAddresses(t *testing.T) {
	var networks Networks
	for _, prefix := range strings.Fields("127.0.0.1/8 fe80::1/64 fd00::1/64 2003:db8::1/64 100.64.0.5/32 192.0.0.2/32 192.168.1.5/24 11.0.0.7/24") {
		networks = append(networks, Network{Prefix: netip.MustParsePrefix(prefix)})
	}
	addrs := networks.Expand(Parse([]string{"/ip4/0.0.0.0/tcp/1", "/ip6/::/tcp/2", "/p2p-circuit"}))
	networks.SortByReach(addrs)
	want := "/ip4/11.0.0.7/tcp/1 /ip4/100.64.0.5/tcp/1 /ip4/192.0.0.2/tcp/1 /ip4/192.168.1.5/tcp/1 /ip6/2003:db8::1/tcp/2 /ip6/fd00::1/tcp/2 /ip4/127.0.0.1/tcp/1"
	if joined(addrs) != want {
		t.Errorf("got %v", addrs)
	}
	for text, outside := range map[string]bool{"/ip4/192.168.1.9": false, "/ip6/2003:db8::9": false, "/ip4/127.0.0.1": false,
		"/ip4/192.168.2.9": true, "/ip4/100.64.0.9": true, "/ip4/11.0.0.9": true, "/ip6/2003:db8:1::9": true} {
		if networks.Outside(ma.StringCast(text)) != outside {
			t.Errorf("%s: outside is not %t", text, outside)
		}
	}
}
