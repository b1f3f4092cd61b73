package api

import "time"

// A Reason says in a code and typed values why a verdict is what it is, or what an
// error, a notice or a warning is about. Programs go by it, and never by the English
// that comes with it. Each code says which of the values it uses.
//
// Later releases add codes. For one that it does not know, a program shows Text.
type Reason struct {
	Code ReasonCode `json:"code"`
	// Verdict is set on a reason that is enough to rule out Safe, and is the verdict that it gives.
	Verdict Verdict `json:"verdict,omitempty"`

	Path     Text      `json:"path,omitempty"`
	Names    []Text    `json:"names,omitempty"` // Of devices, unless the code says otherwise.
	Snapshot string    `json:"snapshot,omitempty"`
	Count    int64     `json:"count,omitempty"`
	Total    int64     `json:"total,omitempty"` // What Count is a part of, or is measured against.
	Bytes    int64     `json:"bytes,omitempty"`
	Time     time.Time `json:"time,omitzero"`
	// Cause is the fault behind this one, such as why a folder's backup failed.
	Cause *Reason `json:"cause,omitempty"`

	// Text is the reason in English, as the command line gives it.
	Text Text `json:"text,omitempty"`
}

// A ReasonCode is the kind of a Reason.
type ReasonCode string

// ReasonOther is for a fault that has no code of its own. Only its Text says what it is.
const ReasonOther ReasonCode = "other"

// The reasons that rule out Safe, the gravest first.
const (
	// ReasonRevoked: this device was retired, or its owner removed from the swarm.
	ReasonRevoked ReasonCode = "revoked"
	// ReasonNoSnapshot: this device keeps no snapshot. The owner's Total other devices keep Count.
	ReasonNoSnapshot ReasonCode = "no_snapshot"
	// ReasonLedgerRebuilding: the record of where the copies are is not complete.
	ReasonLedgerRebuilding ReasonCode = "ledger_rebuilding"
	// ReasonDataMissing: Count chunks are not on this machine, and no host whose copies count has them.
	ReasonDataMissing ReasonCode = "data_missing"
	// ReasonNoHost: none of the Count other members hosts.
	ReasonNoHost ReasonCode = "no_host"
	// ReasonNotCopied: some data has no copy off this machine.
	ReasonNotCopied ReasonCode = "not_copied"
	// ReasonDrillFailed: in the drill at Time, Count files did not come back.
	ReasonDrillFailed ReasonCode = "drill_failed"
	// ReasonTooFewCopies: some data has Count of the Total copies that it should have.
	ReasonTooFewCopies ReasonCode = "too_few_copies"
	// ReasonDrillDamage: the drill at Time found bad copies on Names, but no file that is lost.
	ReasonDrillDamage ReasonCode = "drill_damage"
	// ReasonFolderOverdue: the folder Path was last backed up at Time, or never. Cause is
	// why the last try failed, if it did.
	ReasonFolderOverdue ReasonCode = "folder_overdue"
	// ReasonFolderFailed: the last backup of the folder Path failed, for Cause.
	ReasonFolderFailed ReasonCode = "folder_failed"
	// ReasonFolderNew: the configured folder Path has no snapshot yet.
	ReasonFolderNew ReasonCode = "folder_new"
	// ReasonFolderUnattended: nothing backs up Path, which was taken over from the device
	// in Names and last saved at Time. Accept ends it.
	ReasonFolderUnattended ReasonCode = "folder_unattended"
	// ReasonFolderEmpty: the backup of Path gave no file. Accept ends it.
	ReasonFolderEmpty ReasonCode = "folder_empty"
	// ReasonDiskUnmounted: the disk at Path, below a source, is no longer mounted. Snapshot
	// has its files, and is held from retention until Time. Accept ends it.
	ReasonDiskUnmounted ReasonCode = "disk_unmounted"
	// ReasonBackupUnfinished: a long backup is being made in parts, and has yet to read Count files.
	ReasonBackupUnfinished ReasonCode = "backup_unfinished"
	// ReasonFilesSkipped: the last backups could not read Count paths.
	ReasonFilesSkipped ReasonCode = "files_skipped"
)

// The reasons that say why copies are lacking.
const (
	// ReasonHandedOver: the hosts in Names have all that lacks copies, and pass it on without this
	// machine. Bytes are on their way, or zero if all of it waits for hosts that are away.
	ReasonHandedOver ReasonCode = "handed_over"
	// ReasonHostsAway: the hosts in Names are off or out of reach.
	ReasonHostsAway ReasonCode = "hosts_away"
	// ReasonNoWayIn: the hosts in Names have never answered, and no member can be reached
	// from outside its own local network.
	ReasonNoWayIn ReasonCode = "no_way_in"
	// ReasonHostsFull: the hosts in Names had no room.
	ReasonHostsFull ReasonCode = "hosts_full"
	// ReasonHostFailing: the host in Names answered with an error, which is Cause.
	ReasonHostFailing ReasonCode = "host_failing"
	// ReasonHostDiskMissing: the hosts in Names say that their disk is not mounted, so their copies do not count.
	ReasonHostDiskMissing ReasonCode = "host_disk_missing"
	// ReasonHostInDoubt: the hosts in Names have lost a copy. Their others count again once they are proved.
	ReasonHostInDoubt ReasonCode = "host_in_doubt"
)

// The reasons that need attention, and leave the verdict as it is.
const (
	// ReasonSuddenChange: Count of the Total files in the folder Path were gone or rewritten
	// in one backup. Snapshot has them, and is held from retention until Time. Accept ends it.
	ReasonSuddenChange ReasonCode = "sudden_change"
	// ReasonLateSnapshot: Snapshot, which has the folder Path, turned up after the takeover of the device
	// in Names, and is later than those that were known then. Restoring it ends that, as do Accept and Time.
	ReasonLateSnapshot ReasonCode = "late_snapshot"
	// ReasonSingleCopy: what is not in the private space is on just one host.
	ReasonSingleCopy ReasonCode = "single_copy"
	// ReasonFewHosts: the swarm asks for Total copies, and has only Count other hosts.
	ReasonFewHosts ReasonCode = "few_hosts"
	// ReasonUnscheduled: no folder has a schedule. The last backup was at Time.
	ReasonUnscheduled ReasonCode = "unscheduled"
	// ReasonCopiesOffline: some data is only on hosts that are off just now.
	ReasonCopiesOffline ReasonCode = "copies_offline"
	// ReasonTakeoverPending: the hosts in Names may know of later snapshots of a retired
	// device, so none of its space is freed until they have answered.
	ReasonTakeoverPending ReasonCode = "takeover_pending"
	// ReasonCatalogDamaged: a record of this device's catalog, or of those of the devices in Names, is
	// damaged, and no host online has it.
	ReasonCatalogDamaged ReasonCode = "catalog_damaged"
	// ReasonBackupFailed: the last backup by path failed, for Cause.
	ReasonBackupFailed ReasonCode = "backup_failed"
	// ReasonPhraseUnconfirmed: the recovery phrase is still on this machine, and perhaps nowhere else.
	ReasonPhraseUnconfirmed ReasonCode = "phrase_unconfirmed"
	// ReasonCloned: another machine has used this device's key.
	ReasonCloned ReasonCode = "cloned"
	// ReasonNotHosting: the public space cannot be used, for Cause.
	ReasonNotHosting ReasonCode = "not_hosting"
	// ReasonPaused: scheduled backups and sending are paused.
	ReasonPaused ReasonCode = "paused"
	// ReasonOverLimit: the public space is Bytes over its limit. Shedding that takes Total other hosts.
	ReasonOverLimit ReasonCode = "over_limit"
	// ReasonNotServing: this device has hosted, and its daemon is not running.
	ReasonNotServing ReasonCode = "not_serving"
	// ReasonOldSwarmData: Bytes in the public space are kept for Count devices of an earlier
	// swarm, which cannot reach them here.
	ReasonOldSwarmData ReasonCode = "old_swarm_data"
)
