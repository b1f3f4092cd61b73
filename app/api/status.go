package api

import "time"

// Host describes the process that runs the service.
type Host struct {
	Version string `json:"version"`
	PID     int    `json:"pid"`
	// Serving says that it is a daemon, and not one command that will soon end.
	Serving bool `json:"serving"`
}

// State is what the service is doing. It is cheap to ask for.
type State struct {
	SetUp  bool `json:"set_up"`
	Paused bool `json:"paused"`
	// PausedUntil is zero if the pause lasts until it is resumed.
	PausedUntil time.Time `json:"paused_until,omitzero"`
	// Waiting says why a backup that is due has not begun: WaitingPaused or WaitingOnBattery.
	Waiting string `json:"waiting,omitempty"`
	// BackingUp says that a backup is running. Running has its stages, or those
	// of sending what an earlier one still owes.
	BackingUp bool       `json:"backing_up"`
	Running   []Progress `json:"running"`
	// Changes grows whenever the status may have changed.
	Changes int64 `json:"changes"`
}

// The values of State.Waiting. Programs may go by them.
const (
	WaitingPaused    = "paused"
	WaitingOnBattery = "on battery"
)

// A PauseRequest holds back scheduled backups and sending, for a time or until resumed.
type PauseRequest struct {
	For string `json:"for,omitempty"`
}

// A Verdict is the short answer to "am I safe?".
type Verdict string

// The verdicts. Only Safe means that nothing needs doing.
const (
	Safe      Verdict = "safe"
	NoBackup  Verdict = "no_backup"
	LocalOnly Verdict = "local_only" // No copy is off this machine.
	Short     Verdict = "short"      // Some data lacks some of its copies.
	Overdue   Verdict = "overdue"    // No backup has succeeded for three periods.
	Failing   Verdict = "failing"    // The last backup failed or skipped files.
	AtRisk    Verdict = "at_risk"    // Some data has no confirmed copy within reach.
	Unknown   Verdict = "unknown"    // The ledger is being rebuilt.
)

// Status answers "am I safe?", from what hosts have confirmed.
type Status struct {
	Safe    bool    `json:"safe"`
	Verdict Verdict `json:"verdict"`
	// Summary is one sentence, and Advice the next step if there is one.
	Summary  Text   `json:"summary"`
	Advice   Text   `json:"advice,omitempty"`
	Warnings []Text `json:"warnings"`
	// Reasons are what Summary, Advice and Warnings are made from, the gravest first. If the verdict is
	// not Safe, the first reason is the one that gave it.
	Reasons []Reason `json:"reasons"`

	Name   Text   `json:"name"`
	Device string `json:"device"`
	// Site is where this device lives, or empty if that is not known. SiteGuess says what kith
	// has guessed, unless the user has named the site.
	Site      Text    `json:"site"`
	SiteGuess *Reason `json:"site_guess,omitempty"`
	// Addresses can each be given to recover.
	Addresses []string `json:"addresses"`
	Serving   bool     `json:"serving"`
	Paused    bool     `json:"paused"`
	// PhraseConfirmed says that the phrase is no longer stored on this device.
	PhraseConfirmed bool `json:"phrase_confirmed"`
	// Revoked says that this device was retired or its owner removed, and Cloned that
	// another machine has used its key. NotHosting is why the public space cannot be used.
	Revoked    bool `json:"revoked"`
	Cloned     bool `json:"cloned"`
	NotHosting Text `json:"not_hosting,omitempty"`

	Snapshots  int       `json:"snapshots"`
	LastBackup time.Time `json:"last_backup,omitzero"`
	NextBackup time.Time `json:"next_backup,omitzero"`
	Overdue    bool      `json:"overdue"`
	// Skipped counts the paths that the last backup could not read.
	Skipped int64 `json:"skipped"`
	// LastDrill is null until there has been a drill.
	LastDrill *DrillResult `json:"last_drill"`
	// Restores are those that were left to the daemon.
	Restores []BackgroundRestore `json:"restores"`

	Copies  Copies `json:"copies"`
	Private Space  `json:"private"`
	Public  Space  `json:"public"`
	// Needed is all that this device's snapshots need, and Owed the part that lacks copies.
	Needed Usage `json:"needed"`
	Owed   Usage `json:"owed"`
	// SharedBytes is what the public space saves by holding a chunk once for several devices.
	SharedBytes int64 `json:"shared_bytes"`

	// Sending is this device's own chunks on their way to hosts, and PassingOn those that it
	// passes on as a host. Each is null unless this process is at that just now.
	Sending   *Transfer `json:"sending"`
	PassingOn *Transfer `json:"passing_on"`

	Healing Healing `json:"healing"`
	// SentBytes and ReceivedBytes are all traffic with members since this process started.
	SentBytes     int64 `json:"sent_bytes"`
	ReceivedBytes int64 `json:"received_bytes"`

	Members   []Member   `json:"members"`
	Elections []Election `json:"elections"`
}

// A Transfer is sending that is under way.
type Transfer struct {
	// BytesLeft and SecondsLeft are estimates, or zero if there is none yet.
	BytesLeft      int64 `json:"bytes_left"`
	BytesPerSecond int64 `json:"bytes_per_second"`
	SecondsLeft    int64 `json:"seconds_left"`
}

// Healing is what this process has done for the public space since it started.
type Healing struct {
	Checks    int64     `json:"checks"`
	LastCheck time.Time `json:"last_check,omitzero"`
	// SentBytes were copied to other hosts, to repair, to shrink or to even out.
	SentBytes    int64 `json:"sent_bytes"`
	MendedChunks int64 `json:"mended_chunks"`
	ExpiredBytes int64 `json:"expired_bytes"`
}

// Copies counts the copies of this device's snapshots in public spaces.
type Copies struct {
	Wanted int `json:"wanted"`
	// Least is the fewest that any chunk has, and Online the fewest on hosts that are on now.
	Least  int `json:"least"`
	Online int `json:"online"`
	// Survives is how many machines, whichever they are, can be lost at once.
	Survives int `json:"survives"`
	// SpareHosts is how many hosts, whichever they are, can be lost together with this machine.
	SpareHosts int `json:"spare_hosts"`
	// Sites is the fewest sites, known to be apart, at which anything has a copy. OffSite says
	// that everything has one outside this device's site.
	Sites   int  `json:"sites"`
	OffSite bool `json:"off_site"`
	// Chunks counts the chunks that have 0, 1, 2, … copies.
	Chunks []int64 `json:"chunks"`
}

// Usage is an amount of data as it is stored: compressed and encrypted.
type Usage struct {
	Chunks int64 `json:"chunks"`
	Bytes  int64 `json:"bytes"`
}

// A Space is how full the private or the public space is. Limit is -1 if there is none.
type Space struct {
	Usage
	Limit int64 `json:"limit_bytes"`
}

// A Happening is a line in the record of what the service has done, newest first.
type Happening struct {
	Time time.Time `json:"time"`
	// Kind is backup, restore, forget, undelete, check, repair, drill, accept, election or member.
	Kind    string `json:"kind"`
	Failed  bool   `json:"failed"`
	Message Text   `json:"message"`
	// Cause is the message as a code and values. The first release did not record it.
	Cause *Reason `json:"cause,omitempty"`
	// Problems are the first of the paths that were skipped or not restored.
	Problems []Problem `json:"problems,omitempty"`
}

// A Setting is one line of the settings, or the swarm's copies.
type Setting struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	Help  string `json:"help,omitempty"`
}

// A Folder is a folder that is backed up without being named each time.
type Folder struct {
	Path    Text     `json:"path"`
	Exclude []string `json:"exclude"`
	// ExcludeFiles are read at each backup.
	ExcludeFiles []Text `json:"exclude_files"`
	// Schedule is an interval such as 6h, a cron expression, or manual. Empty means daily.
	Schedule string `json:"schedule"`
	// Keep is the retention policy. With no rule, a default one applies.
	Keep          Keep `json:"keep"`
	Unshared      bool `json:"unshared"`
	OneFileSystem bool `json:"one_file_system"`
	// Before and After are shell commands.
	Before string `json:"before,omitempty"`
	After  string `json:"after,omitempty"`
	// CommandsOff keeps them from being run. A folder that has Before is then not backed up.
	CommandsOff bool `json:"commands_off,omitempty"`

	// The service fills in these.
	LastBackup time.Time `json:"last_backup,omitzero"`
	NextBackup time.Time `json:"next_backup,omitzero"`
	Overdue    bool      `json:"overdue"`
	// Failure is why its last backup failed, if it did, and FailureCode the kind of that error.
	Failure      Text    `json:"failure,omitempty"`
	FailureCode  Code    `json:"failure_code,omitempty"`
	FailureCause *Reason `json:"failure_cause,omitempty"`
	// Held is why it is not backed up for now, if so: ReasonFolderUnrestored or ReasonCommandsOff.
	Held *Reason `json:"held,omitempty"`
}

// Keep is a retention policy. A count of -1 has no limit.
type Keep struct {
	Last    int    `json:"last,omitempty"`
	Hourly  int    `json:"hourly,omitempty"`
	Daily   int    `json:"daily,omitempty"`
	Weekly  int    `json:"weekly,omitempty"`
	Monthly int    `json:"monthly,omitempty"`
	Yearly  int    `json:"yearly,omitempty"`
	Within  string `json:"within,omitempty"`
}
