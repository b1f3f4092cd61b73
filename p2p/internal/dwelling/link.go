// Package dwelling tells whether a machine is at home: which local network it is on, and
// whether that is the one on which it spends most days. What a machine sees while it
// travels says nothing about its site.
package dwelling

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/libp2p/go-netroute"

	"kith/crypto"
	"kith/p2p/internal/address"
)

// A Link is the local network through which a machine reaches the rest of the world. A VPN
// or a container bridge beside it is no part of it.
type Link struct {
	// Networks are the machine's addresses on it. There are none if the machine is offline,
	// or sends everything through a tunnel.
	Networks address.Networks
	Gateway  netip.Addr
	// ID tells it from other links, even from one with the same private addresses. It is
	// the Lease while the system has not heard from the router.
	ID uint64
	// Lease stands for the machine's own address there, which may outlast a router.
	Lease uint64
}

// farAway stand for any address beyond the local network. Nothing is sent to them.
var farAway = []netip.Addr{netip.MustParseAddr("203.0.113.1"), netip.MustParseAddr("2001:db8::1")}

// CurrentLink picks the link from among the networks that the machine is on.
func CurrentLink(all address.Networks) Link {
	own, gateway, routed := defaultRoute(all)
	if !routed { // A network with no router. Physical interfaces come before virtual ones.
		i := slices.IndexFunc(all, func(n address.Network) bool { return n.Prefix.Addr().IsGlobalUnicast() && isWired(n) })
		if i < 0 {
			return Link{}
		}
		own = all[i]
	}
	if !isWired(own) {
		return Link{}
	}
	link := Link{Networks: all.On(own.Interface), Gateway: gateway, Lease: shortHash([]byte(own.Prefix.String()), gateway.AsSlice())}
	link.ID = link.Lease
	// Two homes often have the same addresses, but their routers differ.
	if gateway.Is4() {
		if router := neighbour(gateway); router != nil {
			link.ID = shortHash([]byte(own.Prefix.Masked().String()), router)
		}
	} else if gateway.IsValid() {
		link.ID = shortHash([]byte(own.Prefix.Masked().String()), gateway.AsSlice())
	}
	return link
}

func shortHash(parts ...[]byte) uint64 {
	hash := crypto.Hash(slices.Concat(parts...))
	return binary.BigEndian.Uint64(hash[:])
}

// defaultRoute returns the network on which the machine would send to a far address.
func defaultRoute(all address.Networks) (own address.Network, gateway netip.Addr, ok bool) {
	for _, far := range farAway {
		source := address.Source(far).Unmap() // Unlike the routing table, this follows a VPN's own rules.
		i := slices.IndexFunc(all, func(n address.Network) bool { return n.Prefix.Addr() == source })
		if i < 0 {
			continue
		}
		if routes, err := netroute.New(); err == nil {
			_, via, _, _ := routes.Route(far.AsSlice()) // Without a gateway, the subnet alone names the link.
			gateway, _ = netip.AddrFromSlice(via)
		}
		return all[i], gateway.Unmap(), true
	}
	return own, gateway, false
}

// isWired reports whether a network is on Ethernet or Wi-Fi, as opposed to a tunnel.
func isWired(n address.Network) bool {
	i, err := net.InterfaceByIndex(n.Interface)
	return err == nil && len(i.HardwareAddr) > 0 && n.Kind == address.LAN
}
