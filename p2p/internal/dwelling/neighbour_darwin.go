package dwelling

import (
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/route"
)

// neighbour looks an address up in the system's ARP table.
func neighbour(ip netip.Addr) net.HardwareAddr {
	table, err := route.FetchRIB(syscall.AF_INET, syscall.NET_RT_FLAGS, syscall.RTF_LLINFO)
	if err != nil {
		return nil
	}
	messages, _ := route.ParseRIB(syscall.NET_RT_FLAGS, table) // Without them, no address is known.
	for _, message := range messages {
		entry, ok := message.(*route.RouteMessage)
		if !ok || len(entry.Addrs) <= syscall.RTAX_GATEWAY {
			continue
		}
		to, isIP := entry.Addrs[syscall.RTAX_DST].(*route.Inet4Addr)
		via, isHardware := entry.Addrs[syscall.RTAX_GATEWAY].(*route.LinkAddr)
		if isIP && isHardware && to.IP == ip.As4() && len(via.Addr) > 0 {
			return via.Addr
		}
	}
	return nil
}
