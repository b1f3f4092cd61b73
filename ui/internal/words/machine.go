package words

import (
	"fmt"

	"kith/app/api"
)

// machineText words the faults of this computer, its disks and the service.
func machineText(r api.Reason) string {
	switch r.Code {
	case api.ReasonDiskFull:
		return "The disk is full. Free some space, and try again."
	case api.ReasonNoPermission:
		return fmt.Sprintf("kith is not allowed to open %s.", object(r))
	case api.ReasonNotThere:
		return subject(r) + " is not there."
	case api.ReasonDiskFault:
		return fmt.Sprintf("The disk could not read or write %s, and may be failing.", object(r))
	case api.ReasonReadOnly:
		return subject(r) + " is on a disk that cannot be written to."
	case api.ReasonNoRoom:
		return "There is no room for more backups on this computer. Free some space, or switch on more of your swarm's computers. Earlier backups are unharmed."
	case api.ReasonPublicMissing:
		return "The folder with what is kept here for others is missing: is its disk plugged in?"
	case api.ReasonDataDamaged:
		return "A part of the backup is damaged."
	case api.ReasonNewerFormat:
		return "That was made by a newer kith. Upgrade kith on this computer."
	case api.ReasonInterrupted:
		return "It was stopped before it had finished."
	case api.ReasonServiceStopped:
		return "kith stopped in the middle of this. Try again, and it carries on where it was."
	case api.ReasonServiceOutdated:
		return "An older kith is still running in the background, and cannot do this. Restart it, or this computer."
	default:
		return ""
	}
}

// settingText words the faults in settings.
func settingText(r api.Reason) string {
	switch r.Code {
	case api.ReasonSettingsLine:
		return join(fmt.Sprintf("Line %d of %s is wrong.", r.Count, object(r)), why(r))
	case api.ReasonBadSize:
		return quoted(r, 0) + " is not a size. Write it like 500 MB, 1.5 TB or unlimited."
	case api.ReasonSizeComma:
		return quoted(r, 0) + " has a comma, which can be read two ways. Write it like 1.5 TB or 1500 GB."
	case api.ReasonBadName:
		return quoted(r, 0) + " will not do as a name. Use a few words, on one line."
	case api.ReasonBadExclude:
		return quoted(r, 0) + ` has a [ that is not closed, or ends in \. Write \[ or \\ for the character itself.`
	case api.ReasonEmptyExclude:
		return quoted(r, 0) + " names nothing. Write * for everything."
	case api.ReasonNotUTF8:
		return quoted(r, 0) + " has letters that kith cannot keep in its settings. Add the folder above it instead."
	case api.ReasonNoSuchFolder:
		return subject(r) + " does not exist: is its disk plugged in?"
	case api.ReasonNotConfigured:
		return subject(r) + " is not one of the folders that are backed up."
	default:
		return ""
	}
}
