package address

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A Kind says who is likely to be at the other end of a network.
type Kind uint8

// The kinds.
const (
	// LAN is a network of other machines in the same place, or the internet itself.
	LAN Kind = iota
	// VPN is a tunnel, which may lead to other homes.
	VPN
	// Guests is a bridge that this machine made for its own containers or virtual machines.
	Guests
)

// guestBridges are how the names of such bridges start. br0 and vmbr0 are not among them,
// since they usually carry the LAN.
var guestBridges = []string{"docker", "br-", "podman", "cni", "virbr", "lxcbr", "lxdbr", "incusbr", "vmnet", "vboxnet",
	"bridge1", "vEthernet (WSL", "vEthernet (Default Switch)"}

var (
	dockerRange = netip.MustParsePrefix("172.16.0.0/12")
	// sharedRange is for carriers' NATs, and Tailscale uses it too.
	sharedRange = netip.MustParsePrefix("100.64.0.0/10")
	// translatedRange is where a machine on a network with only IPv6 gets its IPv4 address.
	translatedRange = netip.MustParsePrefix("192.0.0.0/24")
)

// kindOf is a guess, so it only ever decides the order of addresses and the wording of advice.
func kindOf(i net.Interface, prefix netip.Prefix) Kind {
	ip := prefix.Addr()
	isGateway := ip == prefix.Masked().Addr().Next()
	named := slices.ContainsFunc(guestBridges, func(start string) bool { return strings.HasPrefix(i.Name, start) })
	switch {
	case ip.IsLoopback():
		return LAN
	case i.Flags&net.FlagPointToPoint != 0, i.Flags&net.FlagMulticast == 0, sharedRange.Contains(ip):
		return VPN
	case isGateway && ip.IsPrivate() && (named || dockerRange.Contains(ip)):
		return Guests
	}
	return LAN
}

// kindOf returns the kind of the network on which ip is this machine's own address.
func (n Networks) kindOf(ip netip.Addr) Kind {
	for _, network := range n {
		if network.Prefix.Addr() == ip {
			return network.Kind
		}
	}
	return LAN
}

// Shares reports whether ip could be another machine on a LAN or a VPN that this one is on.
func (n Networks) Shares(ip netip.Addr) bool {
	return !ip.IsLoopback() && !n.Has(ip) && slices.ContainsFunc(n, func(network Network) bool {
		// Tailscale gives a machine one address, with no subnet around it.
		sameVPN := sharedRange.Contains(ip) && sharedRange.Contains(network.Prefix.Addr()) && network.Prefix.IsSingleIP()
		return sameVPN || network.Kind != Guests && network.Prefix.Contains(ip)
	})
}

// InAnotherHome reports whether an address is surely beyond this home's router. A home may have
// several IPv6 subnets, which providers cut from a /56.
func (n Networks) InAnotherHome(addr ma.Multiaddr) bool {
	const homeBits = 56
	ip := IP(addr)
	home, _ := ip.Prefix(homeBits) // For IPv4 it contains nothing.
	sameHome := slices.ContainsFunc(n, func(network Network) bool { return home.Contains(network.Prefix.Addr()) })
	return manet.IsPublicAddr(addr) && n.Outside(addr) && !n.Has(ip) && !sameHome
}

// SortByReach puts first those of this machine's addresses that most members can use. Invitations
// and presences have room for only some, so a VPN must come before any number of bridges.
func (n Networks) SortByReach(addrs []ma.Multiaddr) {
	rank := func(addr ma.Multiaddr) int {
		ip := IP(addr)
		kind := n.kindOf(ip)
		public := manet.IsPublicAddr(addr)
		switch {
		case kind == Guests:
			return 7
		case ip.IsLoopback():
			return 6
		case public && ip.Is4():
			return 0
		case kind == VPN && ip.Is4():
			return 1
		case ip.Is4():
			return 2
		case kind == VPN:
			return 3
		case public:
			return 4
		}
		return 5
	}
	slices.SortStableFunc(addrs, func(a, b ma.Multiaddr) int { return rank(a) - rank(b) })
}

// MayBeOpen reports whether other homes are likely to get in at an address that nobody has tried:
// a public IPv4 address, or a name. A global IPv6 address says nothing, since most homes have
// them and their routers let nothing in.
func MayBeOpen(addr ma.Multiaddr) bool {
	return manet.IsPublicAddr(addr) && !IP(addr).Is6() && !translatedRange.Contains(IP(addr))
}
