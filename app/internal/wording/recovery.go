package wording

import (
	"kith/app/api"
)

// recoveryText words what a recovery reports, and what prepares for one.
func recoveryText(r api.Reason) string {
	switch r.Code {
	case api.ReasonAddressNeedsDaemon:
		return "The address works only while `kith serve` runs on a member that it names, and none is online now"
	case api.ReasonAddressLocal:
		return "The address works only inside this home or VPN, as no member can be reached from outside. Recover on this network, or open a way in. " + waysIn + "."
	default:
		return ""
	}
}
