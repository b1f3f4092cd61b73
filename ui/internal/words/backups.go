package words

import (
	"fmt"

	"kith/app/api"
)

// backupText words what backups and their retention report.
func backupText(r api.Reason) string {
	switch r.Code {
	case api.ReasonBackedUp:
		text := fmt.Sprintf("Backed up %s (%s).", Count(r.Count, "file"), Size(r.Bytes))
		if r.Total > 0 {
			text += fmt.Sprintf(" %s could not be read.", Count(r.Total, "item"))
		}
		return text
	case api.ReasonBackupFailed:
		return join("Backup failed.", why(r))
	case api.ReasonNothingToBackUp:
		return "There is nothing to back up. Add a folder under Folders."
	case api.ReasonSourceMissing:
		return subject(r) + " does not exist: is its disk plugged in?"
	case api.ReasonSourceEmptied:
		return fmt.Sprintf("%s had %s, and now has none: is its disk plugged in?", subject(r), Count(r.Count, "file"))
	case api.ReasonSourceIsHome:
		return subject(r) + " is kith's own, and is never backed up. Choose another folder."
	case api.ReasonExcludesUnreadable:
		return join(fmt.Sprintf("The list of names to leave out of %s cannot be used.", object(r)), why(r))
	case api.ReasonHookFailed:
		return join(fmt.Sprintf("The %s command for %s failed.", quoted(r, 0), object(r)), why(r))
	case api.ReasonTooDeep:
		return fmt.Sprintf("Its path is too long, or over %s deep.", Count(r.Count, "folder"))
	case api.ReasonFileVanished:
		return "It was deleted or replaced before it could be read."
	case api.ReasonFileChanging:
		return "It changed while it was backed up, so the copy may be a mix of old and new."
	case api.ReasonReadAfresh:
		return "An earlier backup could not be opened, so every file was read again."
	case api.ReasonFileWarning:
		return subject(r) + ": " + why(r)
	case api.ReasonMoreWarnings:
		return Count(r.Count, "more warning") + " followed."
	case api.ReasonForgot:
		return fmt.Sprintf("Deleted %s.", Count(r.Count, "old backup"))
	case api.ReasonNotForgotten:
		return join("Old backups were not deleted.", why(r))
	case api.ReasonSpaceNotFreed:
		return join("The space of deleted backups is not freed yet, and the next backup tries again.", why(r))
	case api.ReasonTooManyAway:
		return fmt.Sprintf("kith cannot be sure that nothing needs it while %s %s offline.", Names(r.Names), verb(r, "is", "are"))
	case api.ReasonAccepted:
		return fmt.Sprintf("Accepted %s as it is.", object(r))
	case api.ReasonNothingToAccept:
		return fmt.Sprintf("Nothing about %s needs your answer any more.", object(r))
	default:
		return ""
	}
}

// checkText words what checks and drills report.
func checkText(r api.Reason) string {
	switch r.Code {
	case api.ReasonChecked:
		damage := "Every file can be restored."
		if r.Count > 0 {
			damage = fmt.Sprintf("%s %s damaged.", Count(r.Count, "backup"), Agree(r.Count, "is", "are"))
		}
		return join(fmt.Sprintf("Checked %s.", Count(r.Total, "backup")), why(r), damage)
	case api.ReasonBadCopies:
		return fmt.Sprintf("Found %s.", Count(r.Count, "bad copy"))
	case api.ReasonNotChecked:
		return fmt.Sprintf("%s of your other computers %s not checked.", Count(r.Count, "backup"), Agree(r.Count, "was", "were"))
	case api.ReasonPartLost:
		return "A part of it is on no computer that is on."
	case api.ReasonListingUnreadable:
		return join("A part of the backup's list of files cannot be read.", why(r))
	case api.ReasonUnrepaired:
		return fmt.Sprintf("Some of what is kept here for others lacks copies, and %s would not take them.", Names(r.Names))
	case api.ReasonHostsNotAsked:
		return join("The other computers could not be asked, so this may be out of date.", why(r))
	case api.ReasonLedgerIncomplete:
		return join("kith is still finding out where your copies are.", why(r))
	case api.ReasonNotOnHosts:
		return "The other computers do not have all of it."
	case api.ReasonRecordNotOnHosts:
		return "No other computer knows of this backup, so a recovery would not find it."
	case api.ReasonNothingToDrill:
		return "There is no backup to try a recovery with yet."
	case api.ReasonDrillPassed:
		return fmt.Sprintf("The recovery drill passed: %s (%s) came back from the other computers alone.", Count(r.Count, "file"), Size(r.Bytes))
	case api.ReasonDrillInconclusive:
		return fmt.Sprintf("The recovery drill could not try %s, as %s %s offline.", Count(r.Count, "item"), Names(r.Names), verb(r, "was", "were"))
	default:
		return ""
	}
}

// LastDrill tells of the last drill in a line, or returns "" if there has been none.
func LastDrill(d *api.DrillResult) string {
	if d == nil {
		return ""
	}
	var outcome string
	switch d.Outcome {
	case api.DrillPassed:
		outcome = Count(d.Files, "file") + " came back from the other computers."
	case api.DrillInconclusive:
		outcome = "Not all could be tried, as some computers were offline."
	case api.DrillDamaged:
		outcome = "Every file came back, but some copies were bad."
	case api.DrillFailed:
		outcome = Count(d.Failed, "item") + " did not come back."
	default:
		outcome = sentence(d.Summary)
	}
	return fmt.Sprintf("Last recovery drill: %s. %s", When(d.Time), outcome)
}
