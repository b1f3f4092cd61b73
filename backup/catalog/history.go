package catalog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"kith/crypto"
)

// Contents is what a snapshot record says.
type Contents struct {
	UnixNano int64    `cbor:"1,keyasint"`
	Machine  string   `cbor:"2,keyasint"` // The device's name at the time.
	Paths    [][]byte `cbor:"3,keyasint"`
	Root     []byte   `cbor:"4,keyasint"`
	Files    int64    `cbor:"5,keyasint,omitempty"`
	Bytes    int64    `cbor:"6,keyasint,omitempty"`
	Skipped  int64    `cbor:"7,keyasint,omitempty"` // Paths that could not be read.
}

// Time returns when the snapshot began, by the device's clock.
func (c Contents) Time() time.Time { return time.Unix(0, c.UnixNano) }

// A Snapshot is one backup, with what has been decided about it since.
type Snapshot struct {
	Contents
	ID     RecordID
	Device crypto.DeviceID
	// Keepers are the devices that claim its chunks: at first the one that made
	// it, and later any that undeleted it. With none left, it is forgotten.
	Keepers []crypto.DeviceID
	order   int64
}

// Forgotten reports whether no device keeps the snapshot.
func (s Snapshot) Forgotten() bool { return len(s.Keepers) == 0 }

// A History is what the catalogs here say about one owner's snapshots.
type History struct {
	// Snapshots are in the order in which they were made, forgotten ones included.
	Snapshots []Snapshot
	// Incomplete lists devices whose catalogs have a gap, a fork or a record that does not open.
	Incomplete []crypto.DeviceID
	// Dangling lists devices that keep a snapshot whose own record is not here.
	Dangling []crypto.DeviceID
}

// decision is a forget or an undelete.
type decision struct {
	device  crypto.DeviceID
	retired []crypto.DeviceID
	body
}

// History reads those of the given devices' catalogs that this device's owner can
// open. A record speaks for another device only if that one is among retired.
func (s *Store) History(devices, retired []crypto.DeviceID) (History, error) {
	var h History
	var decisions []decision
	for _, device := range devices {
		readable := true
		for r, err := range s.Since(device, Summary{}) {
			if err != nil {
				return History{}, fmt.Errorf("reading the catalog of device %.8s: %w", device, err)
			}
			b, err := r.open(s.device.OwnerSecret())
			if readable = err == nil; !readable {
				break
			}
			if b.Snapshot != nil {
				h.Snapshots = append(h.Snapshots, Snapshot{*b.Snapshot, r.ID, device, []crypto.DeviceID{device}, b.Order})
				continue
			}
			spokenFor := slices.DeleteFunc(r.Retired, func(d crypto.DeviceID) bool { return !slices.Contains(retired, d) })
			decisions = append(decisions, decision{device, spokenFor, b})
		}
		if !readable || !s.whole(device) {
			h.Incomplete = append(h.Incomplete, device)
		}
	}
	slices.SortFunc(h.Snapshots, func(a, b Snapshot) int {
		return cmp.Or(cmp.Compare(a.order, b.order), bytes.Compare(a.ID[:], b.ID[:]))
	})
	h.apply(decisions)
	return h, nil
}

func (s *Store) whole(device crypto.DeviceID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.chains[device]
	return len(c.damaged) == 0 && unbroken(c.names) == uint64(len(c.names))
}

// apply needs no clock. A device's own decisions come in the order of its chain,
// and one made for a retired device comes after all that the retired one made.
func (h *History) apply(decisions []decision) {
	byID := make(map[RecordID]*Snapshot, len(h.Snapshots))
	for i := range h.Snapshots {
		byID[h.Snapshots[i].ID] = &h.Snapshots[i]
	}
	drop := func(ids []RecordID, keepers ...crypto.DeviceID) {
		for _, id := range ids {
			if s := byID[id]; s != nil {
				s.Keepers = slices.DeleteFunc(s.Keepers, func(d crypto.DeviceID) bool { return slices.Contains(keepers, d) })
			}
		}
	}
	for _, d := range decisions {
		drop(d.Forget, d.device)
		for _, id := range d.Undelete {
			if s := byID[id]; s == nil {
				h.Dangling = append(h.Dangling, d.device)
			} else if !slices.Contains(s.Keepers, d.device) {
				s.Keepers = append(s.Keepers, d.device)
			}
		}
	}
	for _, d := range decisions {
		drop(d.Forget, d.retired...)
	}
}

// AddSnapshot records a snapshot whose chunks are already durable. It will sort
// after every snapshot in known, whatever the clock says.
func (s *Store) AddSnapshot(contents Contents, known History) (RecordID, error) {
	order := contents.UnixNano
	if n := len(known.Snapshots); n > 0 {
		order = max(order, known.Snapshots[n-1].order+1)
	}
	r, err := s.append(Header{}, body{Order: order, Snapshot: &contents})
	if err != nil {
		return RecordID{}, err
	}
	return r.ID, nil
}

// Forget records that neither this device nor the retired ones keep these
// snapshots. It releases no chunk.
func (s *Store) Forget(snapshots []RecordID, retired []crypto.DeviceID) error {
	for part := range slices.Chunk(snapshots, MaxReleases) {
		if _, err := s.append(Header{Retired: retired}, body{Forget: part}); err != nil {
			return err
		}
	}
	return nil
}

// Undelete records that this device keeps these snapshots, whoever made them.
func (s *Store) Undelete(snapshots []RecordID) error {
	for part := range slices.Chunk(snapshots, MaxReleases) {
		if _, err := s.append(Header{}, body{Undelete: part}); err != nil {
			return err
		}
	}
	return nil
}

// ErrCloned means that another machine uses this device's key, so this one cannot
// know which chunks are still needed.
var ErrCloned = errors.New("this device was cloned or rolled back, so it releases nothing; give it a new key with `kith recover`")

// Release records that neither this device nor the retired ones need these
// chunks, of which there may be at most MaxReleases.
func (s *Store) Release(chunks []crypto.ID, retired []crypto.DeviceID) error {
	if s.Cloned() {
		return ErrCloned
	}
	_, err := s.append(Header{Releases: chunks, Retired: retired}, body{})
	return err
}
