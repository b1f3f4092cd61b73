package words

import "kith/app/api"

// recoveryText words what a recovery reports, and what prepares for one.
func recoveryText(r api.Reason) string {
	switch r.Code {
	case api.ReasonAddressLocal:
		return "The address works only inside this home or VPN, as no member can be reached from outside."
	default:
		return ""
	}
}
