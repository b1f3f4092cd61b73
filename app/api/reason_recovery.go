package api

// What limits the use of an address.
const (
	// ReasonAddressNeedsDaemon: no member that it names is running now.
	ReasonAddressNeedsDaemon ReasonCode = "address_needs_daemon"
	// ReasonAddressLocal: it works only inside this local network or VPN.
	ReasonAddressLocal ReasonCode = "address_local"
)
