package api

import "time"

// A DrillRequest restores from the hosts alone, as after the loss of this machine, and writes no file.
type DrillRequest struct {
	// All reads every file of every snapshot, and not a sample of the newest.
	All bool `json:"all,omitempty"`
	// Without are hosts, by name or device ID, to do without. Such a drill never changes the verdict.
	Without []Text `json:"without,omitempty"`
}

// A DrillOutcome is how a drill ended.
type DrillOutcome string

// The outcomes.
const (
	DrillPassed       DrillOutcome = "passed"
	DrillInconclusive DrillOutcome = "inconclusive" // Hosts that are away, within their grace period, may have the rest.
	DrillDamaged      DrillOutcome = "damaged"      // Some copies were bad, but no file is known to be lost.
	DrillFailed       DrillOutcome = "failed"       // Some files would not come back.
)

// A DrillResult describes a drill.
type DrillResult struct {
	Time    time.Time    `json:"time"`
	Outcome DrillOutcome `json:"outcome"`
	All     bool         `json:"all"`
	Without []Text       `json:"without,omitempty"`
	// Files and Bytes came back from Snapshots snapshots.
	Snapshots int   `json:"snapshots"`
	Files     int64 `json:"files"`
	Bytes     int64 `json:"bytes"`
	// Failed counts the paths that would not come back, and Damage names them by snapshot.
	Failed int      `json:"failed"`
	Damage []Damage `json:"damage"`
	// Untried counts the paths that need one of the hosts in WaitingFor.
	Untried    int    `json:"untried"`
	WaitingFor []Text `json:"waiting_for,omitempty"`
	// BadHosts gave a wrong copy, or lacked one that they had confirmed.
	BadHosts []Text `json:"bad_hosts,omitempty"`
	// Summary is the outcome in one sentence.
	Summary Text `json:"summary"`
}

// An AcceptRequest says that what kith found about some folders is as the user wants it:
// a sudden change, a disk that is gone, an empty folder, or one that is no longer
// backed up. With no path, it accepts all of these.
type AcceptRequest struct {
	Paths []Text `json:"paths,omitempty"`
}

// An AcceptResult lists the reasons that have ended.
type AcceptResult struct {
	Accepted []Reason `json:"accepted"`
}
