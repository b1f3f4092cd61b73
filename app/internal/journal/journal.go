// Package journal keeps what the service has lately done, and whether it is paused.
// No claim or chunk rests on it, so a damaged file starts afresh.
package journal

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"kith/app/api"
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
	// Copied is the last catalog record up to which everything was seen to have a
	// copy on another machine, and Safe the last up to which it had all its copies.
	Copied uint64 `json:"copied,omitempty"`
	Safe   uint64 `json:"safe,omitempty"`
	// ScrubFrom is where reading the private space goes on.
	ScrubFrom string `json:"scrub_from,omitempty"`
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
	h.Time, h.Problems = time.Now(), h.Problems[:min(len(h.Problems), maxProblems)]
	c.Happenings = slices.Insert(c.Happenings[:min(len(c.Happenings), maxHappenings-1)], 0, h)
}
