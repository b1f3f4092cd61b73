package heal

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/statefile"
)

// memory is what a host keeps from one check to the next. Its times add up only
// while the host runs and has company, by a clock that cannot be set. So neither
// being off, nor being cut off, nor a wrong date ends a grace period. Losing the
// file only starts the periods again.
type memory struct {
	path string
	// Away is how long each fellow has been missing, and Removed how long each
	// removed owner's device has been out.
	Away, Removed map[crypto.DeviceID]time.Duration
	ScrubFrom     crypto.ID
	// Damaged is how many chunks the last check could not mend, and Recheck how many
	// bytes are still to be read in a hurry because more turned up.
	Damaged, Recheck int64

	lastCall   time.Time
	hadCompany bool
	missing    []crypto.DeviceID
	saved      memoryFile
}

type memoryFile struct {
	Away      []span    `cbor:"1,keyasint,omitempty"`
	Removed   []span    `cbor:"2,keyasint,omitempty"`
	ScrubFrom crypto.ID `cbor:"3,keyasint"`
	Damaged   int64     `cbor:"4,keyasint,omitempty"`
	Recheck   int64     `cbor:"5,keyasint,omitempty"`
}

type span struct {
	Device crypto.DeviceID `cbor:"1,keyasint"`
	Length time.Duration   `cbor:"2,keyasint"`
}

func loadMemory(path string) *memory {
	file, _ := statefile.Read[memoryFile](path)
	byDevice := func(spans []span) map[crypto.DeviceID]time.Duration {
		m := map[crypto.DeviceID]time.Duration{}
		for _, s := range spans {
			m[s.Device] = s.Length
		}
		return m
	}
	return &memory{path: path, Away: byDevice(file.Away), Removed: byDevice(file.Removed), ScrubFrom: file.ScrubFrom,
		Damaged: file.Damaged, Recheck: file.Recheck, saved: file}
}

func (m *memory) save() error {
	spans := func(lengths map[crypto.DeviceID]time.Duration) (list []span) {
		for _, device := range slices.SortedFunc(maps.Keys(lengths), crypto.DeviceID.Compare) {
			list = append(list, span{device, lengths[device]})
		}
		return list
	}
	file := memoryFile{spans(m.Away), spans(m.Removed), m.ScrubFrom, m.Damaged, m.Recheck}
	if reflect.DeepEqual(file, m.saved) {
		return nil
	}
	err := statefile.Write(m.path, file)
	if err == nil {
		m.saved = file
	}
	return err
}

// rollCall counts the time since the last call against those missing at both.
func (m *memory) rollCall(r *roster.Roster, fellows, present []crypto.DeviceID, company bool) {
	var elapsed time.Duration
	if company && m.hadCompany {
		elapsed = time.Since(m.lastCall)
	}
	away, removed := map[crypto.DeviceID]time.Duration{}, map[crypto.DeviceID]time.Duration{}
	missing := slices.DeleteFunc(slices.Clone(fellows), func(d crypto.DeviceID) bool { return slices.Contains(present, d) })
	for _, fellow := range missing {
		if away[fellow] = m.Away[fellow]; slices.Contains(m.missing, fellow) {
			away[fellow] += elapsed
		}
	}
	for _, device := range r.Devices(func(member roster.Member) bool { return member.Standing == roster.Removed }) {
		removed[device] = 0
		if before, known := m.Removed[device]; known {
			removed[device] = min(before+elapsed, removedClaimsLast)
		}
	}
	m.Away, m.Removed, m.missing, m.lastCall, m.hadCompany = away, removed, missing, time.Now(), company
}

// gone reports whether a fellow has been away for longer than the grace period.
func (m *memory) gone(fellow crypto.DeviceID, grace time.Duration) bool {
	away, missing := m.Away[fellow]
	return missing && away > grace
}

// disowned lists the devices whose claims have outlived their owner's removal.
func (m *memory) disowned(r *roster.Roster) []crypto.DeviceID {
	return r.Devices(func(member roster.Member) bool {
		return member.Standing == roster.Removed && m.Removed[member.Device] >= removedClaimsLast
	})
}
