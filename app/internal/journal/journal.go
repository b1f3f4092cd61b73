// Package journal keeps what the service has lately done, and whether it is paused.
// A damaged file is treated as empty. The loss guard then examines recent snapshots afresh, and
// nothing is released for a retired device until the hosts have been asked again.
package journal

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/lossguard"
	"kith/backup/durable"
	"kith/crypto"
)

const (
	version = 1
	// The journal keeps this many happenings, each with this many problems at most.
	maxHappenings, maxProblems = 100, 20
)

// Contents is the journal's file.
type Contents struct {
	Version     int             `json:"version"`
	Paused      bool            `json:"paused,omitempty"`
	PausedUntil time.Time       `json:"paused_until,omitzero"`
	Happenings  []api.Happening `json:"happenings,omitempty"`
	// Failures says, by configured folder, why its last backup failed. The key ""
	// is for the last backup of anything else.
	Failures map[string]api.Error `json:"failures,omitempty"`
	// FirstSeen is when each configured folder was first noticed.
	FirstSeen map[string]time.Time `json:"first_seen,omitempty"`
	// Parts are the snapshots, by ID, that are parts of a long backup, each with the number of files that it left for later.
	Parts map[string]int64 `json:"parts,omitempty"`
	// ScrubFrom is the chunk ID at which verifying the private space resumes.
	ScrubFrom string `json:"scrub_from,omitempty"`
	// Served says that the daemon has run here. Until it has, the device offers no space.
	Served bool `json:"served,omitempty"`

	// Full are the hosts, by device ID, that had no room when this device last sent chunks.
	Full []string `json:"full,omitempty"`
	// Shortage is what did not fit at the other sites when a host there was last asked.
	Shortage Shortage `json:"shortage,omitzero"`

	Guard  lossguard.State `json:"guard,omitzero"`
	Drills Drills          `json:"drills,omitzero"`
	// Retired is, by device ID, what is known of the owner's retired devices.
	Retired map[string]Retirement `json:"retired,omitempty"`
	// Restores are those that were left to the daemon.
	Restores []Restore `json:"restores,omitempty"`
	// Kits are the files in which backups have found the owner's recovery kit.
	Kits []api.Text `json:"kits,omitempty"`
}

// A Restore is a restore that was left to the daemon.
type Restore struct {
	// ID names its stash.
	ID string `json:"id"`
	api.BackgroundRestore
	// GivenUp are the folders that the user has since chosen to do without.
	GivenUp []api.Text `json:"given_up,omitempty"`
}

// A Shortage names the folders that are not whole off-site, and says how much more room everything would take.
type Shortage struct {
	Folders []api.Text `json:"folders,omitempty"`
	Bytes   int64      `json:"bytes,omitempty"`
}

// Drills is what drills have found.
type Drills struct {
	Last *api.DrillResult `json:"last,omitempty"`
	// Bad is the last that found something wrong, unless one has passed since.
	Bad *api.DrillResult `json:"bad,omitempty"`
	// Repeated is when a drill last ran unasked because of Bad.
	Repeated time.Time `json:"repeated,omitzero"`
}

// A Retirement is how far this device has come in dealing with a retired one. The zero
// value releases nothing in that device's name.
type Retirement struct {
	// Heard are the hosts, by device ID, that have given what they have of its catalog since it was retired.
	Heard []string `json:"heard,omitempty"`
	// Closed says that all hosts have, so no snapshot of it can be unknown.
	Closed bool `json:"closed,omitempty"`
	// TakingOver says that this device is to keep its snapshots, and then to release its other claims.
	TakingOver bool `json:"taking_over,omitempty"`
	// Unread says that some listings or chunks of the snapshots taken over could not be found yet.
	Unread bool `json:"unread,omitempty"`
}

// IsPaused reports whether a pause is in force.
func (c Contents) IsPaused() bool {
	return c.Paused && (c.PausedUntil.IsZero() || time.Now().Before(c.PausedUntil))
}

// A Journal is safe for concurrent use.
type Journal struct {
	path string

	mu      sync.Mutex
	encoded []byte
}

// Open reads the journal at path.
func Open(path string) (*Journal, error) {
	encoded, _ := os.ReadFile(path)
	j := &Journal{path: path, encoded: encoded}
	c := j.Read()
	if c.Version > version {
		return nil, fmt.Errorf("%s has version %d: %w", path, c.Version, crypto.ErrNewerFormat)
	}
	if _, err := json.Marshal(c); err != nil { // Some times can be read, but not written again.
		j.encoded = nil
	}
	return j, nil
}

// Read returns a copy of the contents.
func (j *Journal) Read() Contents {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.decode()
}

func (j *Journal) decode() (c Contents) {
	_ = json.Unmarshal(j.encoded, &c)
	if c.Failures == nil {
		c.Failures = map[string]api.Error{}
	}
	if c.FirstSeen == nil {
		c.FirstSeen = map[string]time.Time{}
	}
	if c.Retired == nil {
		c.Retired = map[string]Retirement{}
	}
	return c
}

// Update changes the contents. The change holds in this process even if saving it fails.
func (j *Journal) Update(change func(*Contents)) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	c := j.decode()
	change(&c)
	c.Version = version
	encoded, err := json.Marshal(c)
	if err != nil || slices.Equal(encoded, j.encoded) {
		return err
	}
	j.encoded = encoded
	return durable.WriteFile(j.path, encoded)
}

// Add puts a happening first, dated now.
func (c *Contents) Add(h api.Happening) {
	h.Time = time.Now()
	h.Problems = h.Problems[:min(len(h.Problems), maxProblems)]
	c.Happenings = slices.Insert(c.Happenings[:min(len(c.Happenings), maxHappenings-1)], 0, h)
}
