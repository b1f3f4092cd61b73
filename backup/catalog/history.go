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
	// Number is that of the record by which the reading device came to keep it, if it does.
	Number uint64
	order  int64
	source authority
}

// An authority is where a snapshot's contents were read. The higher one counts, since
// a stolen device could undelete any ID with contents of its own making.
type authority int

const (
	othersAdoption authority = iota + 1
	ownAdoption
	original
)

// Forgotten reports whether no device keeps the snapshot.
func (s Snapshot) Forgotten() bool { return len(s.Keepers) == 0 }

// A History is what the catalogs here say about one owner's snapshots.
type History struct {
	// Snapshots are in the order in which they were made, forgotten ones included.
	Snapshots []Snapshot
	// Incomplete lists devices of whose catalogs a record is missing or does not open.
	Incomplete []crypto.DeviceID
}

// A reading is a History in the making. It needs no clock: a device's decisions come
// in the order of its chain, and one made for a retired device comes after all that
// the retired one made.
type reading struct {
	self      crypto.DeviceID
	retired   []crypto.DeviceID
	snapshots map[RecordID]*Snapshot
	forOthers []forgetting
}

// A forgetting says that these devices no longer keep these snapshots.
type forgetting struct {
	snapshots []RecordID
	keepers   []crypto.DeviceID
}

// History reads those of the given devices' catalogs that this device's owner can
// open. A record speaks for another device only if that one is among retired.
func (s *Store) History(devices, retired []crypto.DeviceID) (History, error) {
	var h History
	read := reading{self: s.device.ID(), retired: retired, snapshots: map[RecordID]*Snapshot{}}
	for _, device := range devices {
		whole, err := s.readChain(device, &read)
		if err != nil {
			return History{}, fmt.Errorf("reading the catalog of device %.8s: %w", device, err)
		}
		if !whole {
			h.Incomplete = append(h.Incomplete, device)
		}
	}
	for _, f := range read.forOthers {
		read.forget(f)
	}
	for _, snapshot := range read.snapshots {
		h.Snapshots = append(h.Snapshots, *snapshot)
	}
	slices.SortFunc(h.Snapshots, func(a, b Snapshot) int {
		return cmp.Or(cmp.Compare(a.order, b.order), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return h, nil
}

// readChain counts a forked catalog as whole if both its branches are.
func (s *Store) readChain(device crypto.DeviceID, read *reading) (whole bool, err error) {
	whole = true
	seen := map[RecordID]bool{{}: true} // The first record follows the zero ID.
	for r, err := range s.Since(device, Summary{}) {
		if err != nil {
			return false, err
		}
		b, openErr := r.open(s.device.OwnerSecret())
		if errors.Is(openErr, crypto.ErrWrongKey) && len(seen) == 1 {
			return false, nil // It is another owner's.
		}
		// A body that cannot be read is a gap, and hides no other record.
		whole = whole && seen[r.Previous] && openErr == nil
		seen[r.ID] = true
		if openErr == nil {
			read.take(r, b)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.chains[device]
	return whole && (c == nil || len(c.damaged) == 0), nil
}

func (read *reading) take(r *Record, b body) {
	if b.Snapshot != nil {
		read.keep(r, adoption{r.ID, r.Device, b.Order, *b.Snapshot})
	}
	for _, a := range b.Undelete {
		read.keep(r, a)
	}
	read.forget(forgetting{b.Forget, []crypto.DeviceID{r.Device}})
	others := slices.DeleteFunc(r.Retired, func(d crypto.DeviceID) bool { return !slices.Contains(read.retired, d) })
	if len(others) > 0 {
		read.forOthers = append(read.forOthers, forgetting{b.Forget, others})
	}
}

func (read *reading) keep(r *Record, a adoption) {
	s := read.snapshots[a.ID]
	if s == nil {
		s = &Snapshot{ID: a.ID}
		read.snapshots[a.ID] = s
	}
	source := othersAdoption
	if a.ID == r.ID {
		source = original
	} else if r.Device == read.self {
		source = ownAdoption
	}
	if source > s.source {
		s.Contents = a.Contents
		s.Device = a.Device
		s.order = a.Order
		s.source = source
	}
	if !slices.Contains(s.Keepers, r.Device) {
		s.Keepers = append(s.Keepers, r.Device)
		if r.Device == read.self {
			s.Number = r.Number
		}
	}
}

func (read *reading) forget(f forgetting) {
	for _, id := range f.snapshots {
		if s := read.snapshots[id]; s != nil {
			s.Keepers = slices.DeleteFunc(s.Keepers, func(d crypto.DeviceID) bool { return slices.Contains(f.keepers, d) })
		}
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
func (s *Store) Undelete(snapshots []Snapshot) error {
	const fixedSize = 256 // Above what an adoption takes besides its name, root and paths.
	var part []adoption
	size := 0
	for i, snapshot := range snapshots {
		part = append(part, adoption{snapshot.ID, snapshot.Device, snapshot.order, snapshot.Contents})
		size += fixedSize + len(snapshot.Machine) + len(snapshot.Root) + len(bytes.Join(snapshot.Paths, []byte("...")))
		if size > MaxRecordSize/4 || i == len(snapshots)-1 {
			if _, err := s.append(Header{}, body{Undelete: part}); err != nil {
				return err
			}
			part, size = nil, 0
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
