//go:build !linux && !darwin && !windows

package dwelling

import (
	"net"
	"net/netip"
)

// neighbour knows no address here, so links with the same subnet and router address look alike.
func neighbour(netip.Addr) net.HardwareAddr { return nil }
