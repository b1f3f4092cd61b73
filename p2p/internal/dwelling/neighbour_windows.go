package dwelling

import (
	"encoding/binary"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/windows"
)

var sendARP = windows.NewLazySystemDLL("iphlpapi.dll").NewProc("SendARP")

// neighbour looks an address up in the system's ARP table, or else asks the network.
func neighbour(ip netip.Addr) net.HardwareAddr {
	if sendARP.Find() != nil {
		return nil
	}
	var hardware [8]byte
	length := uint32(len(hardware))
	inNetworkOrder := binary.NativeEndian.Uint32(ip.AsSlice())
	failure, _, _ := sendARP.Call(uintptr(inNetworkOrder), 0, uintptr(unsafe.Pointer(&hardware)), uintptr(unsafe.Pointer(&length)))
	if failure != 0 || length == 0 || length > uint32(len(hardware)) {
		return nil
	}
	return hardware[:length]
}
