package words

import (
	"fmt"

	"kith/app/api"
	"kith/ui/internal/look"
)

const switchOnAndCheck = "Switch on your swarm's computers, and then check."

// finding words one of the reasons of a status. It reports false for any other code.
func finding(r api.Reason) (Message, bool) {
	for _, topic := range []func(api.Reason) Message{copyFinding, siteFinding, folderFinding, changeFinding, hostFinding, recoveryFinding, ownFinding} {
		if m := topic(r); m.Headline != "" {
			return m, true
		}
	}
	return Message{}, false
}

// findingText words a finding where it has no headline, as in the activity.
func findingText(r api.Reason) string {
	if m, ok := finding(r); ok {
		return join(m.Headline+".", m.Detail)
	}
	return ""
}

// copyFinding words what is known of the backups and their copies.
func copyFinding(r api.Reason) Message {
	const onlyHere = "Your latest backup is only on this computer"
	switch r.Code {
	case api.ReasonNoSnapshot:
		if r.Count > 0 {
			return message(look.Warn, "This computer has no backup yet",
				fmt.Sprintf("You have %s from before. Restore what you need, and then choose the folders to keep safe.", Count(r.Count, "backup")), SeeRestore)
		}
		return message(look.Warn, "Your files are not backed up yet", "Choose the folders that you would hate to lose.", AddFolders)
	case api.ReasonLedgerRebuilding:
		return message(look.Warn, "kith is not sure where your copies are", switchOnAndCheck, CheckBackups)
	case api.ReasonDataMissing:
		return message(look.Bad, "Some of your backups may be lost",
			"Part of them is not on this computer, and no other has confirmed it lately. "+switchOnAndCheck, CheckBackups)
	case api.ReasonNoHost:
		if r.Count == 0 {
			return message(look.Warn, onlyHere, "If this computer is lost, so is the backup. Invite someone you trust, or join their swarm.", SeeSwarm)
		}
		return message(look.Warn, onlyHere, "No other member gives space. Ask one to give some, under Storage on their computer, and to leave kith running.", SeeSwarm)
	case api.ReasonNotCopied:
		return message(look.Warn, onlyHere, "", SeeSwarm)
	case api.ReasonTooFewCopies:
		return message(look.Warn, "Your files need more copies", fmt.Sprintf("Some have only %d of %d.", r.Count, r.Total), SeeSwarm)
	case api.ReasonDrillFailed:
		return message(look.Bad, "Some files would not come back",
			fmt.Sprintf("In a recovery drill, %s did not come back from the other computers. kith replaces what it can.", Count(r.Count, "item")), CheckBackups)
	case api.ReasonDrillDamage:
		return message(look.Warn, "Some of your copies are damaged",
			fmt.Sprintf("A recovery drill found bad copies on %s. kith replaces them.", Names(r.Names)), CheckBackups)
	case api.ReasonSingleCopy:
		return message(look.Warn, "Some files have a single copy", "What is not on this computer is on just one other computer, and would be lost with it.", SeeSwarm)
	case api.ReasonFewHosts:
		return message(look.Idle, "The swarm is small", fmt.Sprintf("With more members, they would have %s.", Count(r.Total, "copy")), SeeSwarm)
	case api.ReasonCopiesOffline:
		return message(look.Idle, "Some copies are out of reach", "The computers that keep them are offline just now.", SeeSwarm)
	case api.ReasonCatalogDamaged:
		return message(look.Warn, "A backup may be missing from the list", "The record of it is damaged here. "+switchOnAndCheck, CheckBackups)
	default:
		return Message{}
	}
}

// folderFinding words how the backups of folders have gone.
func folderFinding(r api.Reason) Message {
	name := Base(r.Path)
	switch r.Code {
	case api.ReasonFolderOverdue:
		since := fmt.Sprintf("%s was last backed up %s.", name, When(r.Time))
		if r.Time.IsZero() {
			since = fmt.Sprintf("%s has never been backed up.", name)
		}
		if r.Cause != nil {
			return message(look.Bad, "Your backup is overdue", join(since, "The last try failed.", why(r)), SeeFolders)
		}
		return message(look.Bad, "Your backup is overdue", since+" Back up now, and leave kith running.", NoStep)
	case api.ReasonFolderFailed:
		return message(look.Bad, "The last backup failed", join(fmt.Sprintf("%s was not backed up.", name), why(r)), SeeFolders)
	case api.ReasonBackupFailed:
		return message(look.Warn, "A backup failed", why(r), NoStep)
	case api.ReasonFolderNew:
		return message(look.Warn, "A folder has no backup yet", fmt.Sprintf("Back up now to include %s.", name), NoStep)
	case api.ReasonBackupUnfinished:
		return message(look.Warn, "A long backup is not finished", fmt.Sprintf("It has yet to read %s. What it has sent can be restored.", Count(r.Count, "file")), NoStep)
	case api.ReasonFilesSkipped:
		return message(look.Warn, "Some files were not backed up", fmt.Sprintf("The last backup could not read %s.", Count(r.Count, "item")), SeeActivity)
	case api.ReasonUnscheduled:
		return message(look.Idle, "No backup runs by itself", fmt.Sprintf("That is as of the last backup, %s.", When(r.Time)), SeeFolders)
	default:
		return Message{}
	}
}

// changeFinding words what may be a loss or may be meant, which only the user can say.
func changeFinding(r api.Reason) (m Message) {
	const endsHold = "The backup from before is then no longer held, and is deleted as it ages."
	name := Base(r.Path)
	held := fmt.Sprintf("The backup from before has them, and is held until %s.", Day(r.Time))
	switch r.Code {
	case api.ReasonSuddenChange:
		m = message(look.Warn, "Many files changed at once",
			fmt.Sprintf("Of the %s in %s, %s were gone or rewritten. %s", Count(r.Total, "file"), name, Number(r.Count), held), SeeRestore)
		m.Acceptance = Acceptance{r.Path, "I meant that", fmt.Sprintf("Accept the changes in %s?", name),
			"Do this only if you changed or deleted those files yourself. " + endsHold}
	case api.ReasonDiskUnmounted:
		m = message(look.Warn, "A disk was left out of the last backup",
			fmt.Sprintf("The disk at %s is not plugged in, so its files are missing. %s Plug it in, and back up again.", Path(r.Path), held), NoStep)
		m.Acceptance = Acceptance{r.Path, "It is gone for good", fmt.Sprintf("Do without the disk at %s?", name),
			"Do this only if you no longer need its files. " + endsHold}
	case api.ReasonLateSnapshot:
		m = message(look.Warn, "A later backup has turned up",
			fmt.Sprintf("It is of %s, from %s, and was on a computer that was off. What you restored before may lack its changes.", name, Names(r.Names)), SeeRestore)
		m.Acceptance = Acceptance{r.Path, "I have what I need", "Do without the later backup?", "It stays in the list under Restore."}
	case api.ReasonFolderEmpty:
		m = message(look.Warn, "A folder has no files to back up",
			fmt.Sprintf("kith found none in %s. Check that it is the right folder, and that its disk is plugged in.", Path(r.Path)), SeeFolders)
		m.Acceptance = Acceptance{r.Path, "It should be empty", fmt.Sprintf("Accept that %s is empty?", name),
			"kith goes on backing it up, and stops warning that it has no files."}
	case api.ReasonFolderUnattended:
		m = message(look.Warn, "A folder is no longer backed up",
			fmt.Sprintf("%s last backed up %s %s. Restore it, and then add it under Folders.", Names(r.Names), name, When(r.Time)), SeeRestore)
		m.Acceptance = Acceptance{r.Path, "Leave it as it is", fmt.Sprintf("Make no more backups of %s?", name),
			"Its old backups stay, and kith stops warning that it gets no new ones."}
	default:
	}
	return m
}

// hostFinding words why the other computers lack copies.
func hostFinding(r api.Reason) Message {
	names := Names(r.Names)
	switch r.Code {
	case api.ReasonHandedOver:
		return message(look.Idle, "The other copies are on their way",
			fmt.Sprintf("%s will pass your backup on. You can switch this computer off.", names), NoStep)
	case api.ReasonHostsAway:
		return message(look.Idle, "Some computers are offline", fmt.Sprintf("%s %s offline.", names, verb(r, "is", "are")), SeeSwarm)
	case api.ReasonNoWayIn:
		return message(look.Warn, "Some computers cannot be reached", fmt.Sprintf("%s %s never answered. Between homes, one of the swarm's "+
			"computers must be reachable from the internet, or all must share a VPN.", names, verb(r, "has", "have")), SeeSwarm)
	case api.ReasonHostsFull:
		return message(look.Warn, "Some computers are full", fmt.Sprintf("%s %s full: ask for more space, or invite someone.", names, verb(r, "is", "are")), SeeSwarm)
	case api.ReasonHostFailing:
		return message(look.Warn, "A computer does not take copies", fmt.Sprintf("Something goes wrong on %s: ask its owner to look at kith there.", names), SeeSwarm)
	case api.ReasonHostDiskMissing:
		return message(look.Warn, "A computer has lost its disk", fmt.Sprintf("The disk of %s is not plugged in, so the copies there do not count.", names), SeeSwarm)
	case api.ReasonHostInDoubt:
		return message(look.Warn, "A computer has lost a copy",
			fmt.Sprintf("%s %s lost a copy, so the others there count only once they are checked.", names, verb(r, "has", "have")), CheckBackups)
	case api.ReasonTakeoverPending:
		return message(look.Idle, "Old backups free no space yet",
			fmt.Sprintf("%s may have later backups of the computer that you removed. kith waits to hear from %s.", names, verb(r, "it", "them")), SeeSwarm)
	default:
		return Message{}
	}
}

// ownFinding words what concerns this computer itself.
func ownFinding(r api.Reason) Message {
	switch r.Code {
	case api.ReasonRevoked:
		return message(look.Bad, "This computer was removed from its swarm", "New backups get no copies elsewhere. Ask whoever runs the swarm.", SeeSwarm)
	case api.ReasonPhraseUnconfirmed:
		return message(look.Warn, "Write down your recovery phrase", "You need it if this computer is ever lost.", WritePhrase)
	case api.ReasonCloned:
		return message(look.Warn, "Another computer is using this one's identity",
			"One was copied from the other. Old backups free no space until kith is set up afresh here, with your recovery phrase.", NoStep)
	case api.ReasonNotHosting:
		return message(look.Warn, "This computer keeps nothing for others", why(r), SeeStorage)
	case api.ReasonPaused:
		return message(look.Idle, "Backups are paused", "Resume to carry on.", NoStep)
	case api.ReasonOverLimit:
		return message(look.Idle, "This computer keeps more than you give",
			fmt.Sprintf("It is %s over. That moves elsewhere once the swarm has %s with room.", Size(r.Bytes), Count(r.Total, "other computer")), SeeStorage)
	case api.ReasonOldSwarmData:
		return message(look.Idle, "Backups from an earlier swarm are still here",
			fmt.Sprintf("They take %s, for %s that cannot reach them here.", Size(r.Bytes), Count(r.Count, "computer")), SeeStorage)
	default:
		return Message{}
	}
}
