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
// while the host runs and is connected to some member, by the monotonic clock. So neither
// being off, nor being cut off, nor a wrong date ends a grace period. Losing the
// file only starts the periods again.
type memory struct {
	path string
	// Away is how long each fellow has been missing, and Removed how long each
	// removed owner's device has been out.
	Away, Removed map[crypto.DeviceID]time.Duration
	ScrubFrom     crypto.ID
	// Damaged is how many chunks the last check could not mend, and Recheck how many
	// bytes are still to be read at the faster pace because more damage turned up.
	Damaged, Recheck int64

	lastRollCall time.Time
	wasConnected bool
	missing      []crypto.DeviceID
	saved        memoryFile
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

// rollCall adds the time since the last roll call to the absence of each fellow that missed
// both, and to the age of each removal. No time counts unless this host was connected at both.
func (m *memory) rollCall(r *roster.Roster, fellows, present []crypto.DeviceID, connected bool) {
	var elapsed time.Duration
	if connected && m.wasConnected {
		elapsed = time.Since(m.lastRollCall)
	}
	away := map[crypto.DeviceID]time.Duration{}
	removed := map[crypto.DeviceID]time.Duration{}
	missing := slices.DeleteFunc(slices.Clone(fellows), func(d crypto.DeviceID) bool { return slices.Contains(present, d) })
	for _, fellow := range missing {
		away[fellow] = m.Away[fellow]
		if slices.Contains(m.missing, fellow) {
			away[fellow] += elapsed
		}
	}
	for _, device := range r.Devices(func(member roster.Member) bool { return member.Standing == roster.Removed }) {
		removed[device] = 0
		if before, known := m.Removed[device]; known {
			removed[device] = min(before+elapsed, removedClaimsLast)
		}
	}
	m.Away = away
	m.Removed = removed
	m.missing = missing
	m.lastRollCall = time.Now()
	m.wasConnected = connected
}

// gone reports whether a fellow has been away for longer than the grace period.
func (m *memory) gone(fellow crypto.DeviceID, grace time.Duration) bool {
	away, missing := m.Away[fellow]
	return missing && away > grace
}

// disowned lists the devices whose owner was removed so long ago that their claims now end.
func (m *memory) disowned(r *roster.Roster) []crypto.DeviceID {
	return r.Devices(func(member roster.Member) bool {
		return member.Standing == roster.Removed && m.Removed[member.Device] >= removedClaimsLast
	})
}
