package wording

import (
	"fmt"

	"kith/app/api"
)

// memberText words what changing the swarm's members reports.
func memberText(r api.Reason) string {
	switch r.Code {
	case api.ReasonRemovalRefused:
		return fmt.Sprintf("%s was not removed. %s Try again when it is on and another host has room, or use --force if it is gone for good", names(r), because(r))
	case api.ReasonAlreadyRetired:
		return fmt.Sprintf("%s is retired already: to remove its owner too, add --owner", names(r))
	case api.ReasonOwnerRemoved:
		return fmt.Sprintf("Removed the owner of %s.", names(r))
	case api.ReasonDeviceRetired:
		return fmt.Sprintf("Retired %s.", names(r))
	case api.ReasonPromoted:
		return fmt.Sprintf("Made %s an admin.", names(r))
	case api.ReasonReinstated:
		return fmt.Sprintf("Undid the removal of %s.", names(r))
	case api.ReasonTookOver:
		return fmt.Sprintf("Took over %s of %s.", plural(r.Count, "snapshot"), names(r))
	case api.ReasonNotTakenOver:
		return fmt.Sprintf("%s could not be opened just now, and stay under the retired device's claims until they can", plural(r.Count, "snapshot"))
	case api.ReasonNoSuchMember:
		return fmt.Sprintf("no such member is called %q or has that device ID: see `kith member list`", names(r))
	case api.ReasonAmbiguousMember:
		return fmt.Sprintf("%d devices answer to %q: give the device ID from `kith member list`", r.Count, names(r))
	case api.ReasonJoinStrands:
		return fmt.Sprintf("this machine keeps %s of backups for %s, and after a join they could no longer be recovered from it: "+
			"have them recovered first, give the new swarm another --home, or use --force", size(r.Bytes), names(r))
	case api.ReasonInviteNeedsDaemon:
		return "The invitation works only while `kith serve` runs on this machine, as no other member is online to hear of it"
	case api.ReasonInviteLocal:
		return "The invitation works only inside this home or VPN, as no member can be reached from outside. " + waysIn + "."
	case api.ReasonPruned:
		return fmt.Sprintf("Tidied up: the swarm pruned %s and freed %s.", plural(r.Count, "surplus copy"), size(r.Bytes))
	default:
		return costText(r)
	}
}

func costText(r api.Reason) string {
	switch r.Code {
	case api.ReasonCostOwner:
		return fmt.Sprintf("This removes a whole owner, with %s: %s. After %d days the hosts delete all that owner's backups. "+
			"Until then, `kith member restore` undoes it.", plural(int64(len(r.Names)), "device"), names(r), r.Count)
	case api.ReasonCostDevice:
		return fmt.Sprintf("This retires %s for good, and no other device. Its snapshots stay. "+
			"If the machine turns up again, `kith recover` there brings it back under a new key, with all that it hosts.", names(r))
	case api.ReasonCostCopies:
		return fmt.Sprintf("%s loses one copy of %s of its backups, which the other hosts replace if they have room.", names(r), size(r.Bytes))
	case api.ReasonCostUnknown:
		return fmt.Sprintf("%s %s offline, so nothing is copied off first. What other hosts also have, they copy again.", names(r), agree(r, "is", "are"))
	case api.ReasonCostLastSite:
		return fmt.Sprintf("Without %s, all the hosts are in one home, and a fire there would take every copy.", names(r))
	case api.ReasonCostLastCopy:
		return fmt.Sprintf("It has the only copy of %s of the backups of %s.", size(r.Bytes), names(r))
	case api.ReasonCostMaybeLastCopy:
		return fmt.Sprintf("It may have the only copy of a part of the backups of %s.", names(r))
	default:
		return ""
	}
}
