package wording

import (
	"fmt"
	"strings"

	"kith/app/api"
)

const nameTheSites = "`kith config set site NAME` on a machine in each home, with a different name for each."

func siteParts(r api.Reason) (finding, step string) {
	switch r.Code {
	case api.ReasonNotOffSite:
		return fmt.Sprintf("Not safe from a fire yet: some of your backups are only in this home, and are still to go to %s.", names(r)), ""
	case api.ReasonNoRoomOffSite:
		step = fmt.Sprintf("That takes %s more room there: ask for it, or invite another host.", size(r.Bytes))
		if len(r.Names) == 0 {
			return "Short of room: some older snapshots do not fit at the other site, and would be lost with this home.", step
		}
		return fmt.Sprintf("Short of room: %s %s not fit at the other site, and would be lost with this home.",
			strings.Join(api.Strings(r.Names), ", "), agree(r, "does", "do")), step
	case api.ReasonOneSite:
		return "All copies are in this home, so a fire or a burglary would take them all.", "`kith invite` a machine that lives elsewhere."
	case api.ReasonSitesUnknown:
		return fmt.Sprintf("kith cannot tell whether %s %s in this home, so it does not promise that your backups would survive a fire.", names(r), agree(r, "is", "are")),
			"Tell it with " + nameTheSites
	case api.ReasonSiteGuessed:
		return siteGuess(r), "To correct that, run " + nameTheSites
	default:
		return "", ""
	}
}

func siteGuess(r api.Reason) string {
	var parts []string
	if len(r.Names) > 0 {
		parts = append(parts, "in the same home as "+names(r))
	}
	if r.Count > 0 {
		parts = append(parts, "in another home than "+plural(r.Count, "member"))
	}
	if len(parts) == 0 {
		return "kith cannot tell yet which members share a home with this machine."
	}
	guess := "This machine seems to be " + strings.Join(parts, ", and ")
	if r.Total > 0 {
		guess += "; of " + plural(r.Total, "other") + ", kith cannot tell"
	}
	return guess + "."
}
