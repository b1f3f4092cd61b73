package wording

import (
	"fmt"

	"kith/app/api"
)

// jobText words what backups, retention, checks and drills report.
func jobText(r api.Reason) string {
	switch r.Code {
	case api.ReasonBackedUp:
		text := fmt.Sprintf("Backed up %s (%s) as snapshot %.8s.", plural(r.Count, "file"), size(r.Bytes), r.Snapshot)
		if r.Total > 0 {
			text += fmt.Sprintf(" %s could not be read.", plural(r.Total, "path"))
		}
		return text
	case api.ReasonWouldRead:
		return fmt.Sprintf("would read %s (%s)", string(r.Path), size(r.Bytes))
	case api.ReasonNothingToBackUp:
		return "there is nothing to back up: name a folder, or configure one with `kith folder add`"
	case api.ReasonForgot:
		return fmt.Sprintf("Forgot %s.", plural(r.Count, "snapshot"))
	case api.ReasonNotForgotten:
		return "old snapshots were not forgotten: " + because(r)
	case api.ReasonSpaceNotFreed:
		return "space that is no longer needed is not freed yet, and the next backup or forget tries again: " + because(r)
	case api.ReasonHostsSilent:
		return fmt.Sprintf("some hosts are away (%s), so there may be snapshots that are not known here yet: "+
			"try again when they are on; if one is gone for good, %s", names(r), retireIt)
	case api.ReasonTooManyAway:
		return fmt.Sprintf("too many hosts are away (%s) to be sure that nothing else needs it: if one is gone for good, %s", names(r), retireIt)
	case api.ReasonHostsNotAsked:
		return "the hosts could not be asked, so this is what was last known: " + because(r)
	case api.ReasonLedgerIncomplete:
		return "the record of what your snapshots need is being rebuilt, and is not complete yet: " + because(r)
	case api.ReasonNoSuchSnapshot:
		return fmt.Sprintf("there is no snapshot %q: see `kith snapshots`", string(r.Path))
	case api.ReasonSnapshotForgotten:
		return fmt.Sprintf("snapshot %.8s was forgotten: `kith undelete %.8[1]s` brings it back if its undo window is still open", r.Snapshot)
	case api.ReasonKeptElsewhere:
		return fmt.Sprintf("snapshot %.8s is kept by another of your devices: forget it there or, if that machine is gone, "+
			"first retire it with `kith member remove %.8s`", r.Snapshot, names(r))
	case api.ReasonAccepted:
		return fmt.Sprintf("Accepted %s as it is.", string(r.Path))
	case api.ReasonNothingToAccept:
		return fmt.Sprintf("nothing about %s waits to be accepted: `kith status` names what does", string(r.Path))
	default:
		return checkText(r)
	}
}

func checkText(r api.Reason) string {
	switch r.Code {
	case api.ReasonChecked:
		var bad int64
		if r.Cause != nil {
			bad = r.Cause.Count
		}
		return fmt.Sprintf("Checked %s: %s found, %s damaged.", plural(r.Total, "snapshot"), plural(bad, "bad copy"), plural(r.Count, "snapshot"))
	case api.ReasonBadCopies:
		return plural(r.Count, "copy") + " missing or damaged"
	case api.ReasonNotChecked:
		return plural(r.Count, "snapshot") + " of your other devices not checked: check there or, for a machine that is gone, take them over with `kith member remove`"
	case api.ReasonPartLost:
		return "a part of it is on no machine that is on"
	case api.ReasonListingUnreadable:
		return "its listing cannot be read: " + because(r)
	case api.ReasonUnrepaired:
		return fmt.Sprintf("%s kept here for others could not be copied to %s: see the log there, and run `kith repair` again", plural(r.Count, "chunk"), names(r))
	case api.ReasonNotOnHosts:
		return "the hosts do not have all of it"
	case api.ReasonRecordNotOnHosts:
		return "no host has its record, so a recovery would not find it"
	case api.ReasonNothingToDrill:
		return "there is no snapshot to drill: make one with `kith backup DIR`"
	case api.ReasonDrillPassed:
		return fmt.Sprintf("The drill passed: %s (%s) came back from the hosts alone.", plural(r.Count, "file"), size(r.Bytes))
	case api.ReasonDrillInconclusive:
		return fmt.Sprintf("The drill is inconclusive: %s could not be tried, as %s %s away.", plural(r.Count, "path"), names(r), agree(r, "is", "are"))
	default:
		return ""
	}
}
