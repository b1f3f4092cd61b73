package words

import (
	"fmt"

	"kith/app/api"
)

// browseText words what browsing and searching report.
func browseText(r api.Reason) string {
	switch r.Code {
	case api.ReasonHostsSilent:
		return fmt.Sprintf("%s %s offline, so there may be more backups than are known here.", Names(r.Names), verb(r, "is", "are"))
	case api.ReasonNoSuchSnapshot, api.ReasonNoSnapshotAtAll:
		return "That backup is not there any more."
	case api.ReasonSnapshotForgotten:
		return "That backup was deleted. You may be able to bring it back, under Settings."
	case api.ReasonSnapshotUnreadable:
		return join("The backup cannot be opened.", why(r))
	case api.ReasonUnavailable:
		if len(r.Names) == 0 {
			return "No computer that is on has a good copy of this part."
		}
		return fmt.Sprintf("No computer that is on has this part. Try again when %s%s is back.", verb(r, "", "one of "), Names(r.Names))
	case api.ReasonNotInSnapshot:
		return subject(r) + " is not in that backup."
	case api.ReasonInNoSnapshot:
		return subject(r) + " is in no backup."
	case api.ReasonNoMatch:
		return "That backup has none of what you chose."
	case api.ReasonBadSearch:
		return "kith cannot search for " + quoted(r, 0) + "."
	case api.ReasonNotSearched, api.ReasonPartlySearched:
		return join("A backup could not be searched to the end.", why(r))
	default:
		return ""
	}
}

// restoreText words what restores and undeletes report.
func restoreText(r api.Reason) string {
	switch r.Code {
	case api.ReasonRestored:
		return fmt.Sprintf("Restored %s (%s).", Count(r.Count, "file"), Size(r.Bytes))
	case api.ReasonWaitingForHosts:
		return fmt.Sprintf("Waiting for %s to come online.", Names(r.Names))
	case api.ReasonWrongChunk:
		return Names(r.Names) + " has a damaged copy, so kith asked another computer."
	case api.ReasonNoPlace:
		return subject(r) + " has no place on this computer to go back to. Restore it to another folder."
	case api.ReasonPlaceIsLink:
		return fmt.Sprintf("%s is a link to %s. Restore into the folder above that instead.", subject(r), quoted(r, 0))
	case api.ReasonTargetUnusable:
		return join(fmt.Sprintf("kith cannot restore into %s.", object(r)), why(r))
	case api.ReasonTargetFull:
		return "The disk that you restore to is full. Make room and try again, and kith carries on where it was."
	case api.ReasonTargetUnsynced:
		return "The disk may not have stored the files. Check it, and restore into a new folder."
	case api.ReasonFileDiffers:
		return "A different file is already there."
	case api.ReasonFolderInTheWay:
		return "A folder that is not empty is in its place. Move that away first."
	case api.ReasonExistingUnreadable:
		return join("What is already there cannot be read.", why(r))
	case api.ReasonRenamed:
		return "This disk cannot hold that name, so it was restored as " + quoted(r, 0) + "."
	case api.ReasonMetadataLost:
		return "Some details of the files, such as their owners, could not be restored."
	case api.ReasonUndeleted:
		return fmt.Sprintf("Brought back %s.", Count(r.Count, "deleted backup"))
	case api.ReasonNothingToUndelete:
		return "No backup has been deleted."
	case api.ReasonTooLittleLeft:
		return "Too little is left of it. It was deleted too long ago, or the computers that keep it are offline."
	case api.ReasonNotWhole:
		return "A part of that backup cannot be found. Check your backups to see which files that affects."
	default:
		return ""
	}
}
