package wording

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"kith/app/api"
)

// A Status is a verdict in words.
type Status struct {
	// Summary is one sentence, and Advice the next step if there is one.
	Summary, Advice api.Text
	// Warnings are the reasons that those two leave out.
	Warnings []api.Text
}

// The reasons that go into the advice, and not into the warnings, of these verdicts.
var (
	safeAdvice = []api.ReasonCode{api.ReasonSingleCopy, api.ReasonOneSite, api.ReasonSitesUnknown, api.ReasonFewHosts, api.ReasonUnscheduled}
	hostAdvice = []api.ReasonCode{api.ReasonHandedOver, api.ReasonHostDiskMissing, api.ReasonHostInDoubt, api.ReasonHostsAway, api.ReasonNoWayIn,
		api.ReasonHostsFull, api.ReasonHostFailing}
)

// OfVerdict words a verdict from its reasons. serving says whether a daemon sends what is owed.
func OfVerdict(verdict api.Verdict, reasons []api.Reason, copies api.Copies, serving bool) Status {
	status := Status{Warnings: []api.Text{}}
	var inAdvice []api.ReasonCode
	var lastStep string
	if verdict == api.Safe {
		status.Summary, inAdvice = safeSummary(copies), safeAdvice
	} else {
		finding, step := verdictParts(reasons[0])
		status.Summary, lastStep = api.Text(finding), step
		switch reasons[0].Code {
		case api.ReasonNotCopied, api.ReasonTooFewCopies, api.ReasonNotOffSite:
			inAdvice, lastStep = hostAdvice, whoSendsTheRest(serving)
		case api.ReasonDataMissing:
			inAdvice = hostAdvice
		default:
		}
		if slices.ContainsFunc(reasons, func(r api.Reason) bool { return r.Code == api.ReasonHandedOver }) && lastStep == whoSendsTheRest(serving) {
			lastStep = ""
		}
		reasons = reasons[1:]
	}
	var advice []string
	for _, r := range reasons {
		if slices.Contains(inAdvice, r.Code) {
			advice = append(advice, string(Text(r)))
		} else {
			status.Warnings = append(status.Warnings, Text(r))
		}
	}
	status.Advice = api.Text(strings.TrimSpace(strings.Join(append(advice, lastStep), " ")))
	return status
}

func safeSummary(copies api.Copies) api.Text {
	lost := "this machine"
	if copies.SpareHosts > 0 {
		lost += " and any " + plural(int64(copies.SpareHosts), "host")
	}
	if copies.OffSite && copies.SpareHosts > 0 {
		lost = "this whole home, or of " + lost
	} else if copies.OffSite {
		lost = "this whole home"
	}
	return api.Text(fmt.Sprintf("Safe: your backups have %s, and survive the loss of %s.", plural(int64(copies.Least), "copy"), lost))
}

func whoSendsTheRest(serving bool) string {
	if serving {
		return "The rest is sent as soon as a host can take it."
	}
	return "The rest is sent by the next `kith backup`, or by `kith serve` as soon as a host can take it."
}

func verdictText(r api.Reason) string {
	finding, step := verdictParts(r)
	return strings.TrimSpace(finding + " " + step)
}

// verdictParts returns what was found, and what to do about it.
func verdictParts(r api.Reason) (finding, step string) {
	for _, group := range []func(api.Reason) (string, string){copyParts, siteParts, folderParts, hostParts, recoveryParts, reminderParts} {
		finding, step = group(r)
		if finding != "" {
			break
		}
	}
	return finding, step
}

func copyParts(r api.Reason) (finding, step string) {
	switch r.Code {
	case api.ReasonRevoked:
		return "At risk: this device was retired, or its owner removed from the swarm, so it cannot reach its copies.",
			"Ask an admin to undo a removal, or use `kith recover` for a retired device. `kith leave --force` frees it to join another swarm."
	case api.ReasonNoSnapshot:
		return noSnapshotParts(r)
	case api.ReasonLedgerRebuilding:
		return "Unknown: kith is rebuilding its record of where your copies are.", "Run `kith check` while your hosts are on."
	case api.ReasonDataMissing:
		return fmt.Sprintf("At risk: part of your backups (%s) is not on this machine, and no host has lately confirmed it.", plural(r.Count, "chunk")),
			"Bring your hosts online and run `kith check`, which names the snapshots and files that are affected. " +
				"The next backup saves again whatever is still in your folders. A damaged snapshot still gives back its other files. " +
				"If the rest is gone for good, restore what you want of those snapshots, and then `kith forget` them."
	case api.ReasonNoHost:
		step = "No other member hosts: on one of them, give space with `kith config set public 100GB`, and keep `kith serve` running."
		if r.Count == 0 {
			step = "Join a swarm with `kith join INVITATION`, or run `kith serve` and bring in a host with `kith invite`."
		}
		return "Not safe yet: no copy is off this machine.", step
	case api.ReasonNotCopied:
		return "Not safe yet: no copy of your latest changes is off this machine.", ""
	case api.ReasonTooFewCopies:
		return fmt.Sprintf("Short of copies: some of your backups have %d of the %d copies they should have.", r.Count, r.Total), ""
	case api.ReasonDrillFailed:
		return fmt.Sprintf("At risk: in the last drill, %s did not come back from the hosts.", plural(r.Count, "path")), afterADrill
	case api.ReasonDrillDamage:
		return fmt.Sprintf("Damage found: the last drill met bad copies on %s.", names(r)), afterADrill
	default:
		return "", ""
	}
}

// retireIt asks for the device's ID, since its name would remove its owner, who may yet want to recover.
const retireIt = "have its owner or an admin run `kith member remove` with its device ID from `kith member list`"

const afterADrill = "kith replaces what it can, and drills again after the next backup or repair. `kith drill` tries now."

func noSnapshotParts(r api.Reason) (finding, step string) {
	switch {
	case r.Count > 0:
		return fmt.Sprintf("Not backed up: this device has no snapshot of its own; your other devices have %d.", r.Count),
			"Restore with `kith restore --everything --target DIR`, or back up with `kith backup DIR`."
	case r.Total > 0:
		return "Not backed up: this device has no snapshot of its own, and knows of none from your other devices.",
			"`kith snapshots` asks the hosts that are on; `kith backup DIR` makes one."
	}
	return "Not backed up: there is no snapshot yet.", "Run `kith backup DIR`, or choose folders with `kith folder add DIR`."
}

func folderParts(r api.Reason) (finding, step string) {
	const keepRunning = "Run `kith backup`, and keep `kith serve` or a cron job running."
	path := string(r.Path)
	// It names the path, as the bare command would accept everything else too.
	accept := "`kith accept " + shellWord(path) + "`."
	held := fmt.Sprintf("Snapshot %.8s has them, and is kept until %s.", r.Snapshot, r.Time.Local().Format(time.DateOnly))
	switch r.Code {
	case api.ReasonFolderOverdue:
		finding, step = fmt.Sprintf("Overdue: %s was last backed up %s.", path, humanize.Time(r.Time)), keepRunning
		if r.Time.IsZero() {
			finding = fmt.Sprintf("Overdue: %s has no snapshot.", path)
		}
		if r.Cause != nil {
			step = "The last try failed: " + because(r)
		}
		return finding, step
	case api.ReasonFolderFailed:
		return fmt.Sprintf("Failing: the last backup of %s did not succeed.", path), because(r)
	case api.ReasonFolderNew:
		return fmt.Sprintf("Not backed up: %s has no snapshot yet.", path), keepRunning
	case api.ReasonFolderUnattended:
		return fmt.Sprintf("Not backed up: %s was last saved by %s, %s, and nothing backs it up now.", path, names(r), humanize.Time(r.Time)),
			"Restore it, and then choose it with `kith folder add DIR`. If its old snapshots are all that you want, run " + accept
	case api.ReasonFolderEmpty:
		return fmt.Sprintf("Not backed up: %s gave no files.", path),
			"Check the path, its disk and its excludes. If it is meant to be empty, run " + accept
	case api.ReasonDiskUnmounted:
		return fmt.Sprintf("Incomplete: the disk at %s is no longer mounted, so the last backup lacks its files.", path),
			held + " Mount it and back up again or, if it is meant to be gone, run " + accept
	case api.ReasonBackupUnfinished:
		return fmt.Sprintf("Not backed up: a long backup has yet to read %s.", plural(r.Count, "file")),
			"What it has sent can be restored. If it was cut off, `kith backup` goes on from there."
	case api.ReasonFilesSkipped:
		return fmt.Sprintf("Incomplete: the last backup could not read %s.", plural(r.Count, "path")),
			"`kith activity` names them: fix their permissions, or exclude them."
	case api.ReasonSuddenChange:
		return fmt.Sprintf("In one backup, %s of the %s in %s were gone or rewritten.", humanize.Comma(r.Count), plural(r.Total, "file"), path),
			held + " If that was meant, run " + accept
	case api.ReasonLateSnapshot:
		return fmt.Sprintf("A later backup of %s has turned up, snapshot %.8s. What you restored before may lack its changes.", names(r), r.Snapshot),
			fmt.Sprintf("Get them with `kith restore %.8s --target DIR`. To do without, run %s", r.Snapshot, accept)
	default:
		return "", ""
	}
}

func hostParts(r api.Reason) (finding, step string) {
	switch r.Code {
	case api.ReasonHandedOver:
		return handedOver(r), "This machine is not needed for that, and may be switched off."
	case api.ReasonHostsAway:
		return "Away: " + names(r) + ".", ""
	case api.ReasonNoWayIn:
		return fmt.Sprintf("%s %s never answered, and no member can be reached from outside its own home:", names(r), agree(r, "has", "have")),
			"see `kith doctor`."
	case api.ReasonHostsFull:
		return "Full: " + names(r) + ".", "Ask for more space, or invite another host."
	case api.ReasonHostFailing:
		return fmt.Sprintf("Failing: %s (%s).", names(r), because(r)), ""
	case api.ReasonHostDiskMissing:
		return fmt.Sprintf("The disk of %s is not mounted, so the copies there do not count.", names(r)), "`kith status` there says what to do."
	case api.ReasonHostInDoubt:
		return fmt.Sprintf("%s %s lost a copy, so the others there count only once they are proved.", names(r), agree(r, "has", "have")),
			"The next backup or `kith repair` does that."
	default:
		return "", ""
	}
}

func reminderParts(r api.Reason) (finding, step string) {
	switch r.Code {
	case api.ReasonSingleCopy:
		return "What is not on this machine is on just one host, and would be lost with it.", ""
	case api.ReasonFewHosts:
		return fmt.Sprintf("The swarm asks for %d copies but has only %s;", r.Total, plural(r.Count, "other host")), "`kith invite` brings in more."
	case api.ReasonUnscheduled:
		return fmt.Sprintf("No folder is on a schedule, so that is as of the last backup, %s.", humanize.Time(r.Time)), ""
	case api.ReasonCopiesOffline:
		return "Some of your backups are only on hosts that are off just now.", ""
	case api.ReasonTakeoverPending:
		return fmt.Sprintf("%s may have later snapshots of your retired device, so none of its space is freed until %s answered.", names(r), agree(r, "it has", "they have")),
			"If a host is gone for good, " + retireIt + "."
	case api.ReasonCatalogDamaged:
		if len(r.Names) > 0 {
			return fmt.Sprintf("A record in the catalog of %s is on no host that is online, so a snapshot may be missing from the list.", names(r)), ""
		}
		return "A record in this device's catalog is damaged and no host online has it, so a snapshot may be missing from the list.", "Run `kith check`."
	case api.ReasonBackupFailed:
		return "The last backup failed:", because(r)
	case api.ReasonPhraseUnconfirmed:
		return "Without your recovery phrase nothing can be restored after losing this machine.", "Write it down from `kith phrase`, then run `kith phrase --confirm`."
	case api.ReasonCloned:
		return "Another machine has used this device's key: it was cloned or rolled back.", "It frees no space until `kith recover` gives it a new key."
	case api.ReasonNotHosting:
		return "Nothing is hosted:", because(r) + "."
	case api.ReasonPaused:
		return "Scheduled backups and sending are paused:", "`kith resume` ends that."
	case api.ReasonOverLimit:
		return fmt.Sprintf("The public space is %s over its limit.", size(r.Bytes)),
			fmt.Sprintf("Chunks leave it once enough other hosts have them; that needs %s with room, and `kith serve` running here. "+
				"The only copy outside its owner's home stays until a host outside that home can take it.", plural(r.Total, "other host"))
	case api.ReasonNotServing:
		return "Others can store here only while `kith serve` runs.", "If it never will again, run `kith config set public 0`."
	case api.ReasonOldSwarmData:
		return fmt.Sprintf("The public space keeps %s for %s of an earlier swarm, which cannot reach it here.", size(r.Bytes), plural(r.Count, "device")),
			"It is neither repaired nor deleted."
	default:
		return "", ""
	}
}
