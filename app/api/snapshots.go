package api

import (
	"io/fs"
	"time"
)

// A BackupRequest takes a snapshot of absolute paths or of a stream or, with
// neither, of the configured folders.
type BackupRequest struct {
	Paths []Text `json:"paths,omitempty"`
	// StreamName names the file in which the call's stream is saved.
	StreamName    Text   `json:"stream_name,omitempty"`
	Exclude       []Text `json:"exclude,omitempty"`
	Unshared      bool   `json:"unshared,omitempty"`
	OneFileSystem bool   `json:"one_file_system,omitempty"`
	AllowEmpty    bool   `json:"allow_empty,omitempty"`
	// NoWait returns once the snapshot is on this machine.
	NoWait bool `json:"no_wait,omitempty"`
	// DryRun stores nothing, and gives a notice for each file that would be read.
	DryRun bool `json:"dry_run,omitempty"`
}

// A BackupResult describes a backup.
type BackupResult struct {
	// Snapshot is the last of Snapshots. Configured folders with different
	// schedules or retention make one snapshot each.
	Snapshot  string   `json:"snapshot"`
	Snapshots []string `json:"snapshots"`
	Files     int64    `json:"files"`
	Bytes     int64    `json:"bytes"`
	// ReadFiles and ReadBytes were new or changed. AddedBytes is what they came to once compressed and encrypted.
	ReadFiles  int64 `json:"read_files"`
	ReadBytes  int64 `json:"read_bytes"`
	AddedBytes int64 `json:"added_bytes"`
	// Skipped counts the paths that could not be read. Problems lists the first thousand.
	Skipped  int       `json:"skipped"`
	Problems []Problem `json:"problems"`
	// FailedFolders are configured folders that are not in any of the snapshots.
	FailedFolders []Problem `json:"failed_folders,omitempty"`
	// Forgotten counts the snapshots that retention dropped.
	Forgotten int `json:"forgotten"`
	PushResult
	// Phrase is set by the command line when the backup had to make a new owner.
	Phrase string `json:"phrase,omitempty"`
}

// A PushResult says how well this device's snapshots are copied after sending.
type PushResult struct {
	SentBytes int64 `json:"sent_bytes"`
	// Copies is the fewest that any chunk has.
	Copies       int `json:"copies"`
	WantedCopies int `json:"wanted_copies"`
	// Short says that the swarm could give more copies than it has.
	Short   bool `json:"short"`
	Summary Text `json:"summary"`
	Advice  Text `json:"advice,omitempty"`
	// Verdict and Reasons are what Status would give now.
	Verdict Verdict  `json:"verdict,omitempty"`
	Reasons []Reason `json:"reasons,omitempty"`
	// Hosts says why each host took nothing, or not all.
	Hosts []HostProblem `json:"host_problems,omitempty"`
}

// A Problem is something that went wrong at one path.
type Problem struct {
	Path   Text    `json:"path"`
	Reason Text    `json:"reason"`
	Cause  *Reason `json:"cause,omitempty"`
}

// A HostProblem is something that went wrong with one host.
type HostProblem struct {
	Name   Text    `json:"name"`
	Device string  `json:"device"`
	Reason Text    `json:"reason"`
	Cause  *Reason `json:"cause,omitempty"`
}

// A SnapshotsRequest lists the owner's snapshots, oldest first.
type SnapshotsRequest struct {
	// Forgotten lists the forgotten snapshots instead.
	Forgotten bool `json:"forgotten,omitempty"`
}

// A Snapshot is one backup. Wherever one is asked for, its ID, a prefix of that,
// or "latest" will do.
type Snapshot struct {
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Device  string    `json:"device"`
	Name    Text      `json:"name"` // The device's.
	Paths   []Text    `json:"paths"`
	Files   int64     `json:"files"`
	Bytes   int64     `json:"bytes"`
	Skipped int64     `json:"skipped"`
	// Reasons are the retention rules that keep it, in the result of a forget.
	Reasons []string `json:"reasons,omitempty"`
}

// A RestoreRequest restores a snapshot, or the parts that Include or Paths pick.
type RestoreRequest struct {
	Snapshot string `json:"snapshot"`
	// Target is the absolute folder to restore into. InPlace restores to where
	// the files came from instead.
	Target  Text `json:"target,omitempty"`
	InPlace bool `json:"in_place,omitempty"`
	// Include are patterns, and Paths exact paths in the snapshot.
	Include   []Text `json:"include,omitempty"`
	Paths     []Text `json:"paths,omitempty"`
	Overwrite bool   `json:"overwrite,omitempty"`
	// DryRun writes nothing, and gives a notice for each file that it would write.
	DryRun bool `json:"dry_run,omitempty"`
	// Wait keeps on until the hosts that are away have come back.
	Wait bool `json:"wait,omitempty"`
	// Everything restores the newest snapshot of every folder, and takes no Snapshot, Include or Paths.
	// Device, a name or an ID, narrows that to one device's folders.
	Everything bool `json:"everything,omitempty"`
	Device     Text `json:"device,omitempty"`
	// Background leaves the restore to the daemon, and returns at once. Status lists it.
	Background bool `json:"background,omitempty"`
}

// A RestoreResult describes a restore.
type RestoreResult struct {
	// Snapshot is the one that was restored, or the newest of those in Folders.
	Snapshot string `json:"snapshot"`
	// Files and Bytes are now in place. Present counts those that were already.
	Files   int64 `json:"files"`
	Bytes   int64 `json:"bytes"`
	Present int64 `json:"present"`
	// Failed counts the paths that are not in place. Problems lists the first
	// thousand, of which Differing were left alone as something else is there.
	Failed    int       `json:"failed"`
	Differing int       `json:"differing"`
	Problems  []Problem `json:"problems"`
	// WaitingFor names the hosts that are away and may have what is missing.
	WaitingFor []Text `json:"waiting_for,omitempty"`
	// TotalFiles and TotalBytes are what there is to restore, if that is known.
	TotalFiles int64 `json:"total_files,omitempty"`
	TotalBytes int64 `json:"total_bytes,omitempty"`
	// Folders are those of a restore of everything.
	Folders []RestoredFolder `json:"folders,omitempty"`
	// Background says that the restore is left to the daemon.
	Background bool `json:"background,omitempty"`
}

// A ForgetRequest drops the named snapshots, or those that a policy does not keep.
// With neither, the configured folders' policies apply.
type ForgetRequest struct {
	Snapshots []string `json:"snapshots,omitempty"`
	Keep      Keep     `json:"keep,omitzero"`
	DryRun    bool     `json:"dry_run,omitempty"`
}

// A ForgetResult describes a forget.
type ForgetResult struct {
	Forgotten []Snapshot `json:"forgotten"`
	Kept      []Snapshot `json:"kept"`
	// Released chunks are deleted when each machine's undo window has passed.
	Released Usage `json:"released"`
}

// An UndeleteRequest takes back the named snapshots, or all that are still whole.
type UndeleteRequest struct {
	Snapshots []string `json:"snapshots,omitempty"`
}

// An UndeleteResult describes an undelete.
type UndeleteResult struct {
	Undeleted []Snapshot `json:"undeleted"`
	// Gone counts the forgotten snapshots of which too little is left.
	Gone int `json:"gone"`
	PushResult
}

// A CheckRequest audits this device's backups across the swarm.
type CheckRequest struct {
	// ReadData reads every chunk, and has every holder prove its copy.
	ReadData bool `json:"read_data,omitempty"`
	// Repair also replaces what is missing, of this device's and of what it hosts.
	Repair bool `json:"repair,omitempty"`
}

// A CheckResult describes a check or a repair.
type CheckResult struct {
	Snapshots int   `json:"snapshots"`
	Checked   Usage `json:"checked"`
	Read      Usage `json:"read"`
	// BadCopies were missing or wrong. Bad says where.
	BadCopies int64         `json:"bad_copies"`
	Bad       []HostProblem `json:"bad,omitempty"`
	// LostChunks are nowhere, and UnreachableChunks only on hosts that are away.
	LostChunks        int `json:"lost_chunks"`
	UnreachableChunks int `json:"unreachable_chunks"`
	// Damage lists, by snapshot, what the lost chunks cost.
	Damage []Damage `json:"damage"`
	// MendedChunks of others were replaced in this device's public space.
	MendedChunks int64 `json:"mended_chunks"`
	// UnrepairedChunks of others still lack copies, although a host that is on has room.
	UnrepairedChunks int64 `json:"unrepaired_chunks"`
	PushResult
}

// Damage is what one snapshot can no longer give back. Files lists the first thousand.
// Snapshot is empty if the snapshot's own record is what is lost.
type Damage struct {
	Snapshot string    `json:"snapshot"`
	Count    int       `json:"count"`
	Files    []Problem `json:"files"`
}

// A ListRequest names a place in a snapshot, by its path there or by the absolute
// path that it had on disk. The empty path is the top.
type ListRequest struct {
	Snapshot  string `json:"snapshot"`
	Path      Text   `json:"path,omitempty"`
	Recursive bool   `json:"recursive,omitempty"`
}

// An Entry is a file, folder, link, FIFO or device in a snapshot.
type Entry struct {
	Path Text `json:"path"`
	// Type is file, folder, link, fifo or device.
	Type string `json:"type"`
	Size int64  `json:"size"`
	// Mode is Go's fs.FileMode: the permissions are its low nine bits.
	Mode fs.FileMode `json:"mode"`
	// Modified is RFC 3339, or absent outside the years 1 to 9998.
	Modified time.Time `json:"modified,omitzero"`
	UID      uint32    `json:"uid"`
	GID      uint32    `json:"gid"`
	Target   Text      `json:"target,omitempty"`
	// Snapshot and SnapshotTime are set by find and history.
	Snapshot     string    `json:"snapshot,omitempty"`
	SnapshotTime time.Time `json:"snapshot_time,omitzero"`
}

// A FindRequest looks for names in one snapshot, or for every version in all.
// A pattern with none of * ? [ / matches any name that contains it. Case is ignored.
type FindRequest struct {
	Pattern  Text   `json:"pattern"`
	Snapshot string `json:"snapshot,omitempty"`
}

// A HistoryRequest lists the versions of a file, oldest first, each with the first
// snapshot that has it. OnDisk, if set, is tried before Path.
type HistoryRequest struct {
	Path   Text `json:"path"`
	OnDisk Text `json:"on_disk,omitempty"`
}

// A DiffRequest compares two snapshots.
type DiffRequest struct {
	Before string `json:"before"`
	After  string `json:"after"`
}

// A Change is a path at which two snapshots differ.
type Change struct {
	Path Text `json:"path"`
	// Change is added, removed, modified or metadata.
	Change string `json:"change"`
	Before *Entry `json:"before,omitempty"`
	After  *Entry `json:"after,omitempty"`
}

// A DumpRequest asks for a file's bytes, or a folder as a tar archive.
type DumpRequest struct {
	Snapshot string `json:"snapshot"`
	Path     Text   `json:"path,omitempty"`
}

// A ReadRequest asks for up to 4 MiB of a file.
type ReadRequest struct {
	Snapshot string `json:"snapshot"`
	Path     Text   `json:"path"`
	Offset   int64  `json:"offset"`
	Length   int    `json:"length"`
}
