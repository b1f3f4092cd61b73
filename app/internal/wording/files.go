package wording

import (
	"fmt"
	"strings"

	"kith/app/api"
)

// sourceText words what a backup says of its sources and their files.
func sourceText(r api.Reason) string {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonExcludesUnreadable:
		return fmt.Sprintf("the excludes of %s: %s", path, because(r))
	case api.ReasonHookFailed:
		return fmt.Sprintf("the %s command of %s failed: %s", given(r), path, because(r))
	case api.ReasonFileWarning:
		return fmt.Sprintf("%q: %s", path, because(r))
	case api.ReasonMoreWarnings:
		return "and " + plural(r.Count, "more warning")
	default:
		return ""
	}
}

// searchText words what browsing and searching report.
func searchText(r api.Reason) string {
	switch r.Code {
	case api.ReasonNoSnapshotAtAll:
		return fmt.Sprintf("there is no snapshot %q, nor any other: see `kith snapshots`", string(r.Path))
	case api.ReasonNotInSnapshot:
		return string(r.Path) + " is not in that snapshot: look for it with `kith find` or `kith ls`"
	case api.ReasonInNoSnapshot:
		return string(r.Path) + " is in no snapshot: look for its name with `kith find`"
	case api.ReasonBadSearch:
		return fmt.Sprintf("%q is not a pattern: close its brackets, or put \\ before them", given(r))
	case api.ReasonNotSearched:
		return fmt.Sprintf("snapshot %.8s could not be searched: %s", r.Snapshot, because(r))
	case api.ReasonPartlySearched:
		return fmt.Sprintf("snapshot %.8s was not searched whole: %s", r.Snapshot, because(r))
	default:
		return ""
	}
}

// restoreText words what restores and undeletes report.
func restoreText(r api.Reason) string {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonRestored:
		return fmt.Sprintf("Restored %s (%s) from snapshot %.8s.", plural(r.Count, "file"), size(r.Bytes), r.Snapshot)
	case api.ReasonWouldWrite:
		return fmt.Sprintf("would write %s (%s)", path, size(r.Bytes))
	case api.ReasonWaitingForHosts:
		return fmt.Sprintf("waiting for %s to come back", names(r))
	case api.ReasonWrongChunk:
		return names(r) + " has a chunk that does not match its ID, so another holder is asked for it"
	case api.ReasonLatestLacks:
		return fmt.Sprintf("latest does not have %s: for that, restore snapshot %.8s", strings.Join(api.Strings(r.Names), ", "), r.Snapshot)
	case api.ReasonLatestLacksMore:
		return "and there are more: see `kith snapshots`"
	case api.ReasonNoPlace:
		return path + " has no place on this machine to go back to: restore it with --target"
	case api.ReasonPlaceIsLink:
		return fmt.Sprintf("%s is a link to %s: restore with --target, into the folder above that", path, given(r))
	case api.ReasonUndeleted:
		return fmt.Sprintf("Undeleted %s.", plural(r.Count, "snapshot"))
	case api.ReasonNothingToUndelete:
		return "no snapshot has been forgotten, so there is nothing to undelete"
	case api.ReasonTooLittleLeft:
		return "too little is left of the forgotten snapshots: their undo window has passed, or the hosts that keep them are away"
	case api.ReasonNotWhole:
		return fmt.Sprintf("snapshot %.8s is not whole (%s): `kith check` names the files", r.Snapshot, because(r))
	default:
		return ""
	}
}
