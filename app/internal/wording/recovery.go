package wording

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"kith/app/api"
)

// recoveryText words what a recovery reports, and what prepares for one.
func recoveryText(r api.Reason) string {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonAddressNeedsDaemon:
		return "The address works only while `kith serve` runs on a member that it names, and none is online now"
	case api.ReasonAddressLocal:
		return "The address works only inside this home or VPN, as no member can be reached from outside. Recover on this network, or open a way in. " + waysIn + "."
	case api.ReasonSetAside:
		return fmt.Sprintf("This machine was set up under another recovery phrase. All that it held is now in %s, which works as a --home.", path)
	case api.ReasonHomeHosts:
		return path + " keeps copies of others' backups, under another recovery phrase: hand those on with `kith leave` first, " +
			"or add --force to set them aside on this disk, out of their owners' reach"
	case api.ReasonNoOwnDevice:
		if len(r.Names) == 0 {
			return fmt.Sprintf("you have no other device, so there is no %q", path)
		}
		return fmt.Sprintf("%q does not name exactly one of your other devices: give the name or ID of %s", path, strings.Join(api.Strings(r.Names), " or "))
	case api.ReasonSettingsNotSaved:
		return "the folders' settings are not saved with the backups, so a replacement machine would not get them: " + because(r)
	case api.ReasonFolderNotTakenOver:
		return fmt.Sprintf("%s is not configured here (%s): add it with `kith folder add` once it is restored", path, because(r))
	case api.ReasonOptionsUnknown:
		return fmt.Sprintf("%s had options that this kith does not know, and now lacks them: %s", path, names(r))
	case api.ReasonFolderLeftOut:
		return fmt.Sprintf("left out %s of %s: for that, run `kith restore --everything --device %s --target DIR`", path, names(r), shellWord(given(r)))
	case api.ReasonFolderMoved:
		return fmt.Sprintf("%s is backed up from now on, and %s is not: if you move the files there, run `kith folder add %s` and `kith folder remove %s`",
			path, given(r), shellWord(given(r)), shellWord(string(r.Path)))
	case api.ReasonSnapshotIncomplete:
		return fmt.Sprintf("snapshot %.8s lacks %s, as its backup was cut off or could not read them: keep the old disk if you have it; an earlier snapshot may have some",
			r.Snapshot, plural(r.Count, "path"))
	case api.ReasonNothingToRestore:
		return "there is no snapshot to restore: `kith snapshots` asks the hosts that are on"
	case api.ReasonEarlierSnapshot:
		return fmt.Sprintf("if the rest of %s cannot be had, the snapshot before, %.8s, may have it", path, r.Snapshot)
	case api.ReasonRestoredEverything:
		return fmt.Sprintf("Restored %s (%s) in %s.", plural(r.Count, "file"), size(r.Bytes), plural(r.Total, "folder"))
	case api.ReasonNotStashed:
		return "parts of unfinished files are not kept, so their hosts must be on together: " + because(r)
	default:
		return ""
	}
}

// recoveryParts words what a status says of a recovery that is not finished, and of the kit.
func recoveryParts(r api.Reason) (finding, step string) {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonFolderUnrestored:
		step = "Run `kith restore --everything --in-place`."
		if r.Cause != nil {
			step = "That is left to `kith serve`."
		}
		return fmt.Sprintf("Not restored yet: %s, from %s, is not backed up here until it is.", path, names(r)),
			step + " To go on without what is missing, run `kith accept " + shellWord(path) + "`."
	case api.ReasonCommandsOff:
		return commandsOffParts(r)
	case api.ReasonRestorePending:
		finding = "A restore is under way."
		if r.Total > 0 {
			finding = fmt.Sprintf("A restore has %s of its %s.", humanize.Comma(r.Count), plural(r.Total, "file"))
		}
		if r.Cause != nil {
			step = fmt.Sprintf("It stopped (%s), and is tried again. ", because(r))
		} else if len(r.Names) > 0 {
			step = fmt.Sprintf("It waits for %s. ", names(r))
		}
		return finding, step + "`kith restore --cancel` ends it."
	case api.ReasonRestoreNeedsDaemon:
		return "A restore goes on only while `kith serve` runs.", "Start that, or run `kith service install`."
	case api.ReasonRestoreIncomplete:
		finding = fmt.Sprintf("A restore has ended without %s.", plural(r.Count, "path"))
		if r.Total > 0 {
			finding += fmt.Sprintf(" At %s of them something else was there, and was left alone.", humanize.Comma(r.Total))
		}
		return finding, "`kith activity` names them, and `kith restore --cancel` ends this reminder."
	case api.ReasonKitLeftOut:
		return fmt.Sprintf("%s is your recovery kit, so backups leave it out. Whoever has this machine can read your phrase there.", path),
			"Print it, and delete the file."
	default:
		return "", ""
	}
}

func commandsOffParts(r api.Reason) (finding, step string) {
	path := string(r.Path)
	var shown []string
	for i, which := range []string{"before", "after"} {
		if i < len(r.Names) && r.Names[i] != "" {
			shown = append(shown, which+": "+string(r.Names[i]))
		}
	}
	finding = fmt.Sprintf("The commands of %s are switched off (%s).", path, strings.Join(shown, "; "))
	if len(r.Names) > 0 && r.Names[0] != "" {
		finding = fmt.Sprintf("Not backed up: %s needs its commands, which are switched off (%s).", path, strings.Join(shown, "; "))
	}
	return finding, "If they are right for this machine, run `kith folder add " + shellWord(path) + " --commands on`."
}
