package words

import (
	"kith/app/api"
	"kith/ui/internal/look"
)

// siteFinding words the reasons about homes.
func siteFinding(r api.Reason) Message {
	switch r.Code {
	case api.ReasonNotOffSite:
		return message(look.Warn, "Some files are only in this home", "They would not survive a fire until they have reached "+Names(r.Names)+".", NoStep)
	case api.ReasonNoRoomOffSite:
		unfit := "Some older backups"
		if len(r.Names) > 0 {
			unfit = "The files in " + Names(r.Names)
		}
		return message(look.Warn, "Not everything fits in the other home",
			unfit+" would be lost with this home. Ask for "+Size(r.Bytes)+" more space there.", NoStep)
	case api.ReasonOneSite:
		return message(look.Warn, "All copies are in this home", "All copies are in this home, so a fire would take them all.", NoStep)
	case api.ReasonSitesUnknown:
		return message(look.Warn, "All copies may be in this home", "kith cannot tell whether any copy is outside this home.", NoStep)
	case api.ReasonSiteGuessed:
		detail := "kith has found no other computer in this home."
		if len(r.Names) > 0 {
			detail = "This computer seems to be in the same home as " + Names(r.Names) + "."
		}
		return message(look.Idle, "Where this computer lives", detail, NoStep)
	default:
		return Message{}
	}
}
