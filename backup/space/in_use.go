package space

import (
	"encoding/binary"
	"sync"

	"kith/crypto"
)

// An idSet holds chunks that must be kept. It stores only 8 bytes of each ID, to
// save memory: a collision merely keeps another chunk longer.
type idSet map[uint64]struct{}

func (s idSet) add(id crypto.ID) { s[binary.BigEndian.Uint64(id[:])] = struct{}{} }

func (s idSet) contains(id crypto.ID) bool {
	_, ok := s[binary.BigEndian.Uint64(id[:])]
	return ok
}

// A useTracker remembers the chunks that backups have used, so that they are neither
// released nor expired. It forgets them when no backup and no release is running.
type useTracker struct {
	mu      sync.Mutex
	running int // Backups and releases, each between its begin and end.
	used    idSet
}

func (u *useTracker) begin() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.running == 0 {
		u.used = idSet{}
	}
	u.running++
}

func (u *useTracker) end() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.running--
	if u.running == 0 {
		u.used = nil
	}
}

func (u *useTracker) add(id crypto.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.used.add(id)
}

func (u *useTracker) contains(id crypto.ID) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.used.contains(id)
}
