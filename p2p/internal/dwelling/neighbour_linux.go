package dwelling

import (
	"net"
	"net/netip"
	"os"
	"strings"
)

// neighbour looks an address up in the system's ARP table.
func neighbour(ip netip.Addr) net.HardwareAddr {
	table, _ := os.ReadFile("/proc/net/arp") // Without it, no address is known.
	for line := range strings.Lines(string(table)) {
		// The columns are the address, its type, flags that are zero until it has answered, and the hardware address.
		if fields := strings.Fields(line); len(fields) >= 4 && fields[0] == ip.String() && fields[2] != "0x0" {
			hardware, _ := net.ParseMAC(fields[3])
			return hardware
		}
	}
	return nil
}
