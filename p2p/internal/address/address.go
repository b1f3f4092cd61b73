// Package address reads, checks and sorts the network addresses of devices, and
// knows which networks this machine is on.
package address

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// IP returns the IP address that addr starts with. It is not valid if there is none.
func IP(addr ma.Multiaddr) netip.Addr {
	if len(addr) == 0 || addr[0].Code() != ma.P_IP4 && addr[0].Code() != ma.P_IP6 {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(addr[0].RawValue())
	return ip.Unmap()
}

func isName(addr ma.Multiaddr) bool {
	return len(addr) > 0 && slices.Contains([]int{ma.P_DNS, ma.P_DNS4, ma.P_DNS6}, addr[0].Code())
}

// IsTCP reports whether addr is a host and a TCP port, and nothing more.
func IsTCP(addr ma.Multiaddr) bool { return len(addr) == 2 && addr[1].Code() == ma.P_TCP }

// IsQUIC reports whether addr is a host and a QUIC port, and nothing more.
func IsQUIC(addr ma.Multiaddr) bool {
	return len(addr) == 3 && addr[1].Code() == ma.P_UDP && addr[2].Code() == ma.P_QUIC_V1
}

// HasTCPTwin reports whether addr is QUIC, and one of the others is TCP on the same host.
func HasTCPTwin(addr ma.Multiaddr, others []ma.Multiaddr) bool {
	return IsQUIC(addr) && slices.ContainsFunc(others, func(other ma.Multiaddr) bool { return IsTCP(other) && other[0].Equal(&addr[0]) })
}

// IsDirect reports whether addr is a TCP or QUIC port of one machine.
func IsDirect(addr ma.Multiaddr) bool {
	ip := IP(addr)
	return (IsTCP(addr) || IsQUIC(addr)) && (isName(addr) || ip.IsGlobalUnicast() || ip.IsLoopback() || ip.Is4() && ip.IsLinkLocalUnicast())
}

// OnlyLoopback reports whether there are addresses, and all are loopback.
func OnlyLoopback(addrs []ma.Multiaddr) bool {
	return len(addrs) > 0 && !slices.ContainsFunc(addrs, func(a ma.Multiaddr) bool { return !IP(a).IsLoopback() })
}

// Through returns the address of whoever has a reservation with a relay. It has no
// IP address, so it outlasts the relay's moves.
func Through(relay peer.ID) ma.Multiaddr {
	return ma.StringCast("/p2p/" + relay.String() + "/p2p-circuit")
}

// Relay returns the relay that an address goes through, if it goes through one.
func Relay(addr ma.Multiaddr) (peer.ID, bool) {
	n := len(addr)
	if n < 2 || addr[n-1].Code() != ma.P_CIRCUIT || addr[n-2].Code() != ma.P_P2P {
		return "", false
	}
	return peer.ID(addr[n-2].RawValue()), true
}

// Port returns the port of a TCP or QUIC address.
func Port(addr ma.Multiaddr) uint16 {
	port, _ := strconv.ParseUint(addr[1].Value(), 10, 16)
	return uint16(port)
}

// WithPort returns a TCP or QUIC address with another port.
func WithPort(addr ma.Multiaddr, port uint16) ma.Multiaddr {
	changed := slices.Clone(addr)
	changed[1] = ma.StringCast("/" + addr[1].Protocol().Name + "/" + strconv.Itoa(int(port)))[0]
	return changed
}

// WithIP returns a TCP or QUIC address with another host.
func WithIP(addr ma.Multiaddr, ip netip.Addr) ma.Multiaddr {
	return slices.Concat(ma.StringCast(ipText(ip)), addr[1:])
}

func ipText(ip netip.Addr) string {
	ip = ip.Unmap().WithZone("")
	if ip.Is4() {
		return "/ip4/" + ip.String()
	}
	return "/ip6/" + ip.String()
}

// Parse reads the addresses that a member published, and skips those that it cannot.
func Parse(texts []string) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, text := range texts {
		if addr, err := ma.NewMultiaddr(text); err == nil {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// Strings is the reverse of Parse.
func Strings(addrs []ma.Multiaddr) []string {
	var texts []string
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return texts
}
