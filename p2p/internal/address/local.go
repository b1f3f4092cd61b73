package address

import (
	"net"
	"net/netip"
	"slices"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A Network is one address of this machine, with the subnet around it.
type Network struct {
	Interface int // Its index.
	Prefix    netip.Prefix
	Kind      Kind
}

// Networks are those that this machine is on at one moment.
type Networks []Network

// Local reads the interfaces that are up. libp2p's own list can be a minute old.
func Local() Networks {
	interfaces, _ := net.Interfaces() // A machine that cannot list them is on none.
	var networks Networks
	for _, i := range interfaces {
		if i.Flags&net.FlagUp == 0 || i.Flags&net.FlagRunning == 0 {
			continue
		}
		addrs, _ := i.Addrs()
		var own Networks
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				own = append(own, Network{i.Index, prefix, kindOf(i, prefix)})
			}
		}
		// Each container adds an interface that has only a link-local IPv6 address, which nobody can dial.
		if slices.ContainsFunc(own, func(n Network) bool { return n.Prefix.Addr().Is4() || !n.Prefix.Addr().IsLinkLocalUnicast() }) {
			networks = append(networks, own...)
		}
	}
	return networks
}

// On returns the networks of one interface.
func (n Networks) On(index int) Networks {
	return slices.DeleteFunc(slices.Clone(n), func(network Network) bool { return network.Interface != index })
}

// Has reports whether ip is this machine's.
func (n Networks) Has(ip netip.Addr) bool {
	return slices.ContainsFunc(n, func(network Network) bool { return network.Prefix.Addr() == ip })
}

// OnLink reports whether ip is reached without a router.
func (n Networks) OnLink(ip netip.Addr) bool {
	ip = ip.Unmap().WithZone("")
	return slices.ContainsFunc(n, func(network Network) bool { return network.Prefix.Contains(ip) })
}

// Outside reports whether addr lies beyond this machine's home. Machines in one
// home share a public IPv6 subnet, but not a public IPv4 one.
func (n Networks) Outside(addr ma.Multiaddr) bool {
	ip := IP(addr)
	return ip.Is4() && manet.IsPublicAddr(addr) || !ip.IsLoopback() && !n.OnLink(ip)
}

// Expand replaces each wildcard among the addresses that a device listens on with
// the machine's own addresses, and drops what cannot be dialled.
func (n Networks) Expand(listening []ma.Multiaddr) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, network := range n {
		for _, addr := range listening {
			if ip, own := IP(addr), network.Prefix.Addr(); ip.IsUnspecified() && ip.Is4() == own.Is4() {
				addrs = append(addrs, WithIP(addr, own))
			}
		}
	}
	return slices.DeleteFunc(append(addrs, listening...), func(a ma.Multiaddr) bool { return !IsDirect(a) })
}

// Source returns the address that this machine sends from to reach ip. It sends nothing.
func Source(ip netip.Addr) netip.Addr {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, DefaultPort)))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	source, _ := netip.ParseAddrPort(conn.LocalAddr().String())
	return source.Addr()
}
