package verdict

import (
	"time"

	"kith/app/api"
)

// Facts are all that a verdict rests on.
type Facts struct {
	// Revoked says that the device was retired, or its owner removed.
	Revoked bool
	// Snapshots is how many the device keeps, and LastBackup when the newest was made.
	Snapshots  int
	LastBackup time.Time
	// OtherDevices of the same owner keep OtherSnapshots.
	OtherDevices, OtherSnapshots int
	// OtherMembers counts the swarm's devices besides this one.
	OtherMembers int

	Copies  Copies
	Sites   Sites
	Hosts   []Host
	Folders []Folder
	// Skipped counts the paths that the last backups could not read.
	Skipped int64
	// Postponed counts the files that a long backup has not come to yet.
	Postponed int64
	// Losses are what the guard against sudden loss has found, and the user has not accepted.
	Losses []api.Reason
	// BadDrill is the last drill that found something wrong, unless one has passed since.
	BadDrill *api.DrillResult

	// HandedOver is set if hosts can make all the copies that are short without this machine.
	HandedOver *api.Reason

	Machine Machine
}

// Copies counts the copies that hosts have confirmed. Hosts that are in doubt are left out.
type Copies struct {
	// Rebuilding says that the ledger may lack chunks, so that the figures mean nothing yet.
	Rebuilding bool
	// Wanted is the swarm's k, and Hosts how many other machines should have copies.
	Wanted, Hosts int
	// Least, Elsewhere and Online are the fewest copies that anything has: in all, on
	// other machines, and on machines that are on.
	Least, Elsewhere, Online int
	// Survives is how many machines, whichever they are, can be lost at once.
	Survives int
	// Complete says that everything has as many copies as the swarm can give it.
	Complete bool
	// Missing counts the chunks that are neither here nor on any such host.
	Missing int64
}

// Sites says where the copies are. A site that is not known counts as the device's own.
type Sites struct {
	// Other says that Hosts are known to be at another site. MaybeOther says that none is, but that Hosts may be.
	Other, MaybeOther bool
	Hosts             []api.Text
	// Lacking says that something has no copy on those hosts, and LackingBytes how much.
	Lacking      bool
	LackingBytes int64
	// RoomNeeded is how much more room they needed when last asked, and Unfit the folders that they did not get whole.
	RoomNeeded int64
	Unfit      []api.Text
}

// A Host is a member that should have copies.
type Host struct {
	Name api.Text
	// Met says that it has answered at some time, and Online that it is connected now.
	Met, Online bool
	// Unmounted and LostCopy say why it is in doubt, if it is.
	Unmounted, LostCopy bool
	// Full and Failure say why it took no more in the last pass.
	Full    bool
	Failure *api.Reason
}

// A Folder is something that the user has chosen to keep.
type Folder struct {
	Path api.Text
	// LastBackup is when its newest snapshot was made, or zero.
	LastBackup time.Time
	// Configured folders are in the settings. Scheduled ones are backed up unasked.
	Configured, Scheduled, Overdue bool
	// Failure is why its last backup failed, if it did.
	Failure *api.Reason
	// Empty says that its last backup gave no file.
	Empty bool
	// LeftBy names the retired device that it was taken over from, if nothing backs it up any more.
	LeftBy api.Text
	// Held is why it is not backed up for now, as when it is not restored yet.
	Held *api.Reason
}

// Machine is the state of the device itself. It gives warnings, but never changes the verdict.
type Machine struct {
	// Enclosed says that no member can be reached from outside its own local network.
	Enclosed                          bool
	PhraseUnconfirmed, Cloned, Paused bool
	CatalogDamaged                    bool
	// StoppedServing says that the device offers space, and its daemon is not running.
	StoppedServing bool
	// NotHosting is why the public space cannot be used, and BackupFailure why the last backup by path failed.
	NotHosting, BackupFailure *api.Reason
	// OverLimit is how many bytes the public space is past its limit.
	OverLimit int64
	// AwaitedHosts have not yet said what they have of a retired device's catalog.
	AwaitedHosts []api.Text
	// OldSwarmBytes in the public space are kept for OldSwarmDevices of an earlier swarm.
	OldSwarmBytes, OldSwarmDevices int64
	// Reminders are about a restore that is not finished, commands that are switched off, and the recovery kit.
	Reminders []api.Reason
}
