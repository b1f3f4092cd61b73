package words

import (
	"fmt"

	"kith/app/api"
	"kith/ui/internal/look"
)

// recoveryText words what a recovery reports, and what prepares for one.
func recoveryText(r api.Reason) string {
	switch r.Code {
	case api.ReasonAddressLocal:
		return "The address works only inside this home or VPN, as no member can be reached from outside."
	case api.ReasonSetAside:
		return fmt.Sprintf("This computer was set up under another recovery phrase. All that it held is kept in %s.", object(r))
	case api.ReasonHomeHosts:
		return "This computer keeps other people's backups, under another recovery phrase. Leave that swarm first, so that they are handed on."
	case api.ReasonNoOwnDevice:
		return "That is not one of your other computers."
	case api.ReasonSettingsNotSaved:
		return join("Your choice of folders was not saved with the backups.", why(r))
	case api.ReasonFolderNotTakenOver:
		return join(subject(r)+" could not be added here. Add it under Folders once it is restored.", why(r))
	case api.ReasonOptionsUnknown:
		return subject(r) + " had choices that this version of kith does not know, and now lacks them."
	case api.ReasonFolderLeftOut:
		return fmt.Sprintf("%s, from %s, was left out.", subject(r), Names(r.Names))
	case api.ReasonFolderMoved:
		return subject(r) + " is backed up from where it was restored to. If you move it, add it again under Folders."
	case api.ReasonSnapshotIncomplete:
		return fmt.Sprintf("This backup lacks %s, as it was cut off or could not read them. An earlier one may have some.", Count(r.Count, "item"))
	case api.ReasonNothingToRestore:
		return "There is no backup to restore."
	case api.ReasonEarlierSnapshot:
		return fmt.Sprintf("An earlier backup may have the rest of %s.", object(r))
	case api.ReasonRestoredEverything:
		return fmt.Sprintf("Restored %s (%s) in %s.", Count(r.Count, "file"), Size(r.Bytes), Count(r.Total, "folder"))
	case api.ReasonNotStashed:
		return join("Parts of unfinished files could not be kept, so the computers that have them must be on together.", why(r))
	default:
		return ""
	}
}

// recoveryFinding words a recovery that is not finished, and a kit that is still on this computer.
func recoveryFinding(r api.Reason) (m Message) {
	name := Base(r.Path)
	switch r.Code {
	case api.ReasonFolderUnrestored:
		m = message(look.Warn, "A folder is not restored yet",
			fmt.Sprintf("%s, from %s, is not backed up here until it is restored.", name, Names(r.Names)), SeeRestore)
		m.Acceptance = Acceptance{r.Path, "Do not restore it", fmt.Sprintf("Go on without restoring %s?", name),
			"Its old backups stay. If it has files here, kith backs those up as they are."}
	case api.ReasonCommandsOff:
		m = message(look.Warn, "A folder's commands are switched off",
			fmt.Sprintf("Those of %s came from another computer. Look at them, and switch them on, with kith's command line.", name), SeeFolders)
	case api.ReasonRestorePending:
		m = message(look.Idle, "A restore is not finished", join(fmt.Sprintf("It has brought back %s so far.", Count(r.Count, "file")), why(r)), SeeSwarm)
	case api.ReasonRestoreIncomplete:
		m = message(look.Warn, "A restore left some files out", fmt.Sprintf("It ended without %s.", Count(r.Count, "item")), SeeActivity)
	case api.ReasonKitLeftOut:
		m = message(look.Warn, "Your recovery kit is still on this computer",
			fmt.Sprintf("Backups leave out %s, but whoever has this computer can read it. Print it, and delete the file.", Path(r.Path)), NoStep)
	default:
	}
	return m
}
