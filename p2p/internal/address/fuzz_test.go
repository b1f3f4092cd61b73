package address

import (
	"slices"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
)

// FuzzTyped checks that what is accepted is one machine's port, and reads back as
// itself once it has been published. Nothing is dialled or resolved.
func FuzzTyped(f *testing.F) {
	for _, seed := range []string{"nas.example.org", "<[2001:db8::1]:80>", "localhost:1", "/ip6/::/udp/0/quic-v1",
		"/ip4/203.0.113.7/tcp/5484/p2p/12D3KooW9pP4Seg3kZYhySpuVjn1RPdQBsUFZKiFxGMGQN5MeL6A"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		listen, _ := ParseListen([]string{text})
		announced, _ := ParseAnnounce([]string{text})
		peer, _ := ParsePeer(text)
		for _, addr := range slices.Concat(announced, peer.Addrs) {
			if !IsDirect(addr) || len(addr.String()) > 300 {
				t.Fatalf("%q was read as %s", text, addr)
			}
		}
		all := slices.Concat(listen, announced, peer.Addrs)
		for _, addr := range all {
			if !WithPort(addr, Port(addr)).Equal(addr) {
				t.Fatalf("%s has port %d", addr, Port(addr))
			}
		}
		if !slices.EqualFunc(Parse(Strings(all)), all, ma.Multiaddr.Equal) {
			t.Fatalf("%v came back as %v", all, Parse(Strings(all)))
		}
	})
}
