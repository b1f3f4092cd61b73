package words

import (
	"fmt"

	"kith/app/api"
)

// memberText words what members answer, and what changing them reports.
func memberText(r api.Reason) string {
	names := Names(r.Names)
	switch r.Code {
	case api.ReasonMemberOffline:
		return "That computer is offline."
	case api.ReasonMemberFull:
		return "That computer is full."
	case api.ReasonIncompatible:
		return "The two computers run versions of kith that do not work together. Upgrade kith on both."
	case api.ReasonNotAdmin:
		return "Only an admin can do that. Ask whoever started the swarm."
	case api.ReasonMayNotRemove:
		return "You may not remove this member. Ask whoever started the swarm."
	case api.ReasonRemovesSelf:
		return "That would cut off this computer. Do it from another one, or leave the swarm."
	case api.ReasonRemovalRefused:
		return join(names+" was not removed.", why(r), "Try again when it is on and another computer has room.")
	case api.ReasonAlreadyRetired:
		return names + " has been removed already."
	case api.ReasonNoSuchMember:
		return "That computer is not in the swarm any more."
	case api.ReasonOwnerRemoved:
		return fmt.Sprintf("Removed the owner of %s.", names)
	case api.ReasonDeviceRetired:
		return fmt.Sprintf("Removed %s.", names)
	case api.ReasonPromoted:
		return fmt.Sprintf("Made %s an admin.", names)
	case api.ReasonReinstated:
		return fmt.Sprintf("Undid the removal of %s.", names)
	case api.ReasonTookOver:
		return fmt.Sprintf("This computer now looks after %s of %s.", Count(r.Count, "backup"), names)
	case api.ReasonNotTakenOver:
		return fmt.Sprintf("%s of the removed computer could not be opened just now. Nothing is deleted, and kith tries again.", Count(r.Count, "backup"))
	case api.ReasonInviteLocal:
		return "The invitation works only inside this home or VPN, as no member can be reached from outside."
	case api.ReasonPruned:
		return fmt.Sprintf("Tidied up: the swarm deleted %s and freed %s.", Count(r.Count, "spare copy"), Size(r.Bytes))
	default:
		return ""
	}
}

// costText words what a removal costs, and whom.
func costText(r api.Reason) string {
	names := Names(r.Names)
	switch r.Code {
	case api.ReasonCostOwner:
		return fmt.Sprintf("Its owner loses their place in the swarm, with %s: %s. Their own backups are deleted after %s.",
			Count(len(r.Names), "computer"), names, Count(r.Count, "day"))
	case api.ReasonCostDevice:
		return names + " can never reach the swarm again, unless it is recovered with the phrase. Its backups stay."
	case api.ReasonCostCopies:
		return fmt.Sprintf("%s loses one copy of %s of its backups. The other computers replace it if they have room.", names, Size(r.Bytes))
	case api.ReasonCostUnknown:
		return fmt.Sprintf("%s %s offline, so nothing can be copied elsewhere first.", names, verb(r, "is", "are"))
	case api.ReasonCostLastSite:
		return fmt.Sprintf("Without %s, all copies are in one home, and a fire there would take them all.", names)
	case api.ReasonCostLastCopy:
		return fmt.Sprintf("It has the only copy of %s of the backups of %s.", Size(r.Bytes), names)
	case api.ReasonCostMaybeLastCopy:
		return fmt.Sprintf("It may have the only copy of a part of the backups of %s.", names)
	default:
		return ""
	}
}

// leaveText words what leaving a swarm reports.
func leaveText(r api.Reason) string {
	switch r.Code {
	case api.ReasonAlone:
		return "This computer is on its own, so there is no swarm to leave."
	case api.ReasonOwnNotFetched:
		return join("Some of your own backups are only on other computers, and could not be fetched back.", why(r))
	case api.ReasonSnapshotsStay:
		return Count(r.Count, "backup") + " of your other computers would stay behind in the swarm. " +
			"If one of them is gone, remove it first, so that this one looks after its backups."
	case api.ReasonStillNeeded:
		return fmt.Sprintf("%s of other people's backups cannot keep %s, or a copy outside their home, without this computer, as too few others are online with room. "+
			"This computer takes no more until you give space again under Storage. Try again when more are on.", Size(r.Bytes), Count(r.Total, "copy"))
	case api.ReasonNobodyToTell:
		return "No member is online to be told. Try again later."
	case api.ReasonPublicKept:
		return fmt.Sprintf("What was kept for others is still here, as not all of it could be handed over. Delete %s when they no longer need it.", object(r))
	default:
		return ""
	}
}
