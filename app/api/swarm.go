package api

import "time"

// Setup is the settings that a new device starts with. Empty ones keep their value.
type Setup struct {
	Name    string   `json:"name,omitempty"`
	Site    string   `json:"site,omitempty"`
	Public  string   `json:"public,omitempty"`
	Private string   `json:"private,omitempty"`
	Listen  []string `json:"listen,omitempty"`
	// Introducers is off, public, or multiaddrs with spaces between them.
	Introducers string `json:"introducers,omitempty"`
}

// An InitRequest starts a swarm.
type InitRequest struct {
	Setup
	Copies int `json:"copies,omitempty"`
	// IfNeeded makes it no error that the home is set up already.
	IfNeeded bool `json:"if_needed,omitempty"`
}

// A JoinRequest joins a swarm.
type JoinRequest struct {
	Setup
	Invite Text `json:"invite"`
	// Force joins although this machine keeps backups for members of its old swarm.
	Force bool `json:"force,omitempty"`
}

// A RecoverRequest makes a new device of an existing owner.
type RecoverRequest struct {
	Setup
	Phrase Text     `json:"phrase"`
	Peers  []string `json:"peers,omitempty"`
	// IfNeeded keeps the device's key if the home is a sound device of that owner already.
	IfNeeded bool `json:"if_needed,omitempty"`
	// Force sets aside a home of another owner even if it has backups, or hosts others'.
	Force bool `json:"force,omitempty"`
}

// A SetupResult describes a device that has just been set up.
type SetupResult struct {
	// Phrase is set if the owner is new.
	Phrase string `json:"phrase,omitempty"`
	Device string `json:"device"`
	Name   Text   `json:"name"`
	// Site and SiteGuess are as in Status.
	Site      Text    `json:"site"`
	SiteGuess *Reason `json:"site_guess,omitempty"`
	// Members counts the swarm's devices, and Snapshots the owner's snapshots.
	Members   int `json:"members"`
	Snapshots int `json:"snapshots"`
	// HostsAway says that too few hosts answered to be sure that those are all.
	HostsAway bool `json:"hosts_away"`
	// RecordsMissing says that the hosts which answered lack a part of the owner's catalogs.
	RecordsMissing bool `json:"records_missing"`
	// SetAside is the folder that has what the home held under another phrase, if it did.
	SetAside Text `json:"set_aside,omitempty"`
	// Replaced is set by the command line when it has also called Replace.
	Replaced *ReplaceResult `json:"replaced,omitempty"`
}

// A PhraseResult has the phrase until its owner confirms that it is written down.
type PhraseResult struct {
	Phrase    string `json:"phrase,omitempty"`
	Confirmed bool   `json:"confirmed"`
}

// A ConfirmRequest has the device forget the phrase. Phrase, if given, must be right.
type ConfirmRequest struct {
	Phrase Text `json:"phrase,omitempty"`
}

// An InviteRequest asks for an invitation. The defaults are one use and 7d.
type InviteRequest struct {
	Uses    int    `json:"uses,omitempty"`
	Expires string `json:"expires,omitempty"`
}

// An InviteResult is an invitation.
type InviteResult struct {
	Invite  string    `json:"invite"`
	Uses    int       `json:"uses"`
	Expires time.Time `json:"expires"`
}

// A Member is a device in the swarm.
type Member struct {
	Name   Text   `json:"name"`
	Device string `json:"device"`
	Owner  string `json:"owner"`
	Online bool   `json:"online"`
	// Site is where it lives, or empty if that is not known.
	Site Text `json:"site"`
	// Standing is active, left, retired or removed.
	Standing string `json:"standing"`
	Admin    bool   `json:"admin"`
	// Self marks this device, and Mine every device of its owner.
	Self bool `json:"self"`
	Mine bool `json:"mine"`
	// Offered is the size of its public space. HoldsForMe is how much of this
	// device's data it has confirmed, and when; HeldHere is how much of its data is here.
	Offered    int64     `json:"offered_bytes"`
	HoldsForMe int64     `json:"holds_for_me_bytes"`
	Confirmed  time.Time `json:"confirmed,omitzero"`
	HeldHere   int64     `json:"held_here_bytes"`
}

// A MemberRequest acts on a member, given by name or by device ID or its prefix.
// To remove, a name stands for its owner, unless it is one of your own devices;
// a device ID stands for that device alone.
type MemberRequest struct {
	Member Text `json:"member"`
	// WholeOwner makes a device ID stand for its owner, as a name does.
	WholeOwner bool `json:"whole_owner,omitempty"`
	// Phrase is needed once the device has forgotten it.
	Phrase Text `json:"phrase,omitempty"`
	// Force removes a member even if some chunks have no other copy.
	Force bool `json:"force,omitempty"`
}

// A MemberResult lists the devices that were affected.
type MemberResult struct {
	Members []Member `json:"members"`
	// CopiedBytes were copied off them first.
	CopiedBytes int64 `json:"copied_bytes"`
	// Snapshots of a retired device of the same owner that this one now looks after.
	Snapshots int `json:"snapshots"`
	// Costs say what a removal costs, and whom.
	Costs []Reason `json:"costs,omitempty"`
}

// A LeaveRequest takes this device out of its swarm.
type LeaveRequest struct {
	// Force leaves even if others' chunks, or this device's own, lose copies by it.
	Force bool `json:"force,omitempty"`
}

// A LeaveResult says what became of the chunks that were hosted here.
type LeaveResult struct {
	MovedBytes   int64 `json:"moved_bytes"`
	DroppedBytes int64 `json:"dropped_bytes"`
}

// An ElectRequest holds an election. Protocol is re, the default, or pq.
type ElectRequest struct {
	Protocol string `json:"protocol,omitempty"`
}

// An Election is what one did across the swarm.
type Election struct {
	Time         time.Time `json:"time"`
	Caller       Text      `json:"caller"`
	Protocol     string    `json:"protocol"`
	Peers        int64     `json:"peers"`
	PrunedCopies int64     `json:"pruned_copies"`
	FreedBytes   int64     `json:"freed_bytes"`
	// KeptCopies lost the election, but stayed because their handover did not succeed.
	KeptCopies int64 `json:"kept_copies"`
	Messages   int64 `json:"messages"`
}
