package address

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/internal/fault"
)

const (
	// DefaultPort spells kith on a telephone.
	DefaultPort = 5484
	// maxAnnounced leaves room in a presence for the device's other addresses.
	maxAnnounced = 4
	maxName      = 253
)

// hostName needs a letter in its last label, so that a mistyped IP address is not looked up.
var hostName = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]*[a-zA-Z][\w-]*\.?$`)

// ParseListen checks addresses to listen on.
func ParseListen(texts []string) ([]ma.Multiaddr, error) {
	addrs := make([]ma.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := ma.NewMultiaddr(text)
		if err != nil || !IP(addr).IsValid() || !IsTCP(addr) && !IsQUIC(addr) {
			return nil, fmt.Errorf("cannot listen on %q: write it like /ip4/0.0.0.0/tcp/%d or /ip6/::/udp/%[2]d/quic-v1", text, DefaultPort)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

// ParseAnnounce reads addresses at which a user says that the device can be reached.
// HOST[:PORT] stands for both TCP and QUIC. A missing port is 0.
func ParseAnnounce(texts []string) ([]ma.Multiaddr, error) {
	if len(texts) > maxAnnounced {
		return nil, fmt.Errorf("%d addresses are too many to announce: give at most %d", len(texts), maxAnnounced)
	}
	var addrs []ma.Multiaddr
	for _, text := range texts {
		addr, _ := peer.SplitAddr(parseTyped(text, 0))
		if !isWellFormed(addr) {
			return nil, fmt.Errorf("cannot announce %.200q: write it like nas.example.org, 203.0.113.7:%d or /ip4/203.0.113.7/tcp/%[2]d", text, DefaultPort)
		}
		addrs = append(addrs, addr)
		if !strings.Contains(text, "/") {
			addrs = append(addrs, ma.StringCast(fmt.Sprintf("%s/udp/%d/quic-v1", addr[:1], Port(addr))))
		}
	}
	return addrs, nil
}

// ParsePeer reads a multiaddr or HOST[:PORT]. It leaves the ID empty if the text has none.
func ParsePeer(text string) (peer.AddrInfo, error) {
	addr, id := peer.SplitAddr(parseTyped(text, DefaultPort))
	if !isWellFormed(addr) || Port(addr) == 0 {
		return peer.AddrInfo{}, &fault.Error{Kind: fault.BadAddress, Words: []string{fmt.Sprintf("%.200s", text)},
			Err: fmt.Errorf("%.200q is not an address: use one that `kith status` shows on a member's machine, or HOST:PORT", text)}
	}
	return peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{addr}}, nil
}

func isWellFormed(addr ma.Multiaddr) bool {
	return IsDirect(addr) && (!isName(addr) || len(addr[0].Value()) <= maxName && hostName.MatchString(addr[0].Value()))
}

// parseTyped returns nil for what is neither a multiaddr nor HOST[:PORT].
func parseTyped(text string, defaultPort int) ma.Multiaddr {
	text = strings.Trim(text, " \t\r\n\"'<>,")
	if !strings.HasPrefix(text, "/") {
		if strings.Contains(text, "/") {
			return nil
		}
		name, port, err := net.SplitHostPort(text)
		if err != nil {
			name = strings.Trim(text, "[]")
			port = fmt.Sprint(defaultPort)
		}
		if name == "localhost" {
			name = "127.0.0.1"
		}
		host := "/dns/" + name
		if ip, err := netip.ParseAddr(name); err == nil {
			host = ipText(ip)
		}
		text = host + "/tcp/" + port
	}
	addr, err := ma.NewMultiaddr(text)
	if err != nil {
		return nil
	}
	return addr
}
