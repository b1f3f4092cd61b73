package api

import "time"

// The methods of a recovery, besides Recover and Restore.
var (
	GetAddress     = Method[None, AddressResult]{"address"}
	GetKit         = Method[KitRequest, KitResult]{"kit"}
	OwnDevices     = Method[None, []OwnDevice]{"recover/devices"}
	Replace        = Method[ReplaceRequest, ReplaceResult]{"recover/replace"}
	CancelRestores = Method[None, []BackgroundRestore]{"restore/cancel"} // Gives those that it ended.
)

// An AddressResult leads an owner who recovers to the swarm. It admits nobody, so it is no secret.
type AddressResult struct {
	// Address is one line, for RecoverRequest.Peers.
	Address string `json:"address"`
	// Members are the devices that it names, this one first.
	Members []Text `json:"members"`
}

// A KitRequest asks for the recovery kit: a page to print, with the phrase and how to use it.
type KitRequest struct {
	// Phrase is needed once the device has forgotten it.
	Phrase Text `json:"phrase,omitempty"`
	// HTML asks for a web page, and not plain text.
	HTML bool `json:"html,omitempty"`
}

// A KitResult is the kit. Backups leave out a file that holds just this.
type KitResult struct {
	Kit string `json:"kit"`
}

// An OwnDevice is another device of this one's owner, which this one could replace.
type OwnDevice struct {
	Name   Text   `json:"name"`
	Device string `json:"device"`
	// Standing is active, left or retired.
	Standing string `json:"standing"`
	Online   bool   `json:"online"`
	// Snapshots is how many it keeps. Folders are those in them.
	Snapshots  int       `json:"snapshots"`
	LastBackup time.Time `json:"last_backup,omitzero"`
	Folders    []Text    `json:"folders"`
}

// A ReplaceRequest retires one of the owner's devices, and has this one take over its
// snapshots, folders and schedules. Repeating it is harmless.
type ReplaceRequest struct {
	// Device is a name, or a device ID or its prefix.
	Device Text `json:"device"`
	// Phrase is needed once the device has forgotten it.
	Phrase Text `json:"phrase,omitempty"`
}

// A ReplaceResult says what was taken over from a device.
type ReplaceResult struct {
	Name      Text   `json:"name"`
	Device    string `json:"device"`
	Snapshots int    `json:"snapshots"`
	// Folders are those that are now configured here.
	Folders []Folder `json:"folders"`
	// Guessed says that the device had saved no settings, so that the folders come from
	// its snapshots, and have the default options.
	Guessed bool `json:"guessed"`
	// Costs say what retiring it cost, and whom.
	Costs []Reason `json:"costs,omitempty"`
}

// A RestoredFolder is one folder's part in a restore of everything.
type RestoredFolder struct {
	// Path is the folder as Snapshot names it, and Name the device that made that.
	Path     Text   `json:"path"`
	Name     Text   `json:"name"`
	Snapshot string `json:"snapshot"`
	// Target is where it goes on this machine.
	Target Text `json:"target"`
	// Files and Bytes are now in place.
	Files int64 `json:"files"`
	Bytes int64 `json:"bytes"`
	// Differing counts the files that were left alone, as something else is in their place.
	Differing int `json:"differing"`
	// Complete says that no other file is missing.
	Complete bool `json:"complete"`
	// Resumed says that its backups had waited for this restore, and now go on from Target.
	Resumed bool `json:"resumed"`
}

// A BackgroundRestore is a restore that was left to the daemon. It is listed until it has
// brought back all its files, or is cancelled.
type BackgroundRestore struct {
	Request RestoreRequest `json:"request"`
	Since   time.Time      `json:"since"`
	// Result is as of the last attempt.
	Result RestoreResult `json:"result"`
	// Progress is set while an attempt runs.
	Progress *Progress `json:"progress,omitempty"`
	// Failure is why the last attempt stopped early, if it did. It is tried again.
	Failure *Reason `json:"failure,omitempty"`
	// Ended says that no host is left to wait for, although some paths are not restored.
	Ended bool `json:"ended"`
}
