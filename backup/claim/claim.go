// Package claim holds the rules that decide whether a chunk is still needed.
// A mistake here loses data on every host at once, so it is small and pure.
package claim

import (
	"slices"

	"kith/crypto"
)

// A Claim says that a device needs a chunk or, if Released, no longer does.
// Number is the number of the catalog record under which the device said so.
type Claim struct {
	Device   crypto.DeviceID `cbor:"1,keyasint"`
	Number   uint64          `cbor:"2,keyasint,omitempty"`
	Released bool            `cbor:"3,keyasint,omitempty"`
}

// beats orders two statements of one device: the higher number wins, and a tie
// goes to the claim.
func (c Claim) beats(other Claim) bool {
	if c.Number != other.Number {
		return c.Number > other.Number
	}
	return !c.Released && other.Released
}

// A Set is the winning statement of each device about one chunk, ordered by
// device. Its methods never change the receiver. The order in which statements
// are added does not matter, nor how often.
type Set []Claim

// Adopt adds what another machine reports. A report is not signed, so it can
// only keep a chunk: a reported release counts as the weakest possible claim,
// which the device's signed release then beats.
func (s Set) Adopt(reported Set) Set {
	for _, c := range reported {
		if c.Released {
			c = Claim{Device: c.Device}
		}
		s = s.with(c)
	}
	return s
}

// Release adds a release from a signed catalog record.
func (s Set) Release(device crypto.DeviceID, number uint64) Set {
	return s.with(Claim{Device: device, Number: number, Released: true})
}

func (s Set) with(c Claim) Set {
	i, found := s.find(c.Device)
	switch {
	case !found:
		return slices.Insert(slices.Clone(s), i, c)
	case c.beats(s[i]):
		return slices.Replace(slices.Clone(s), i, i+1, c)
	}
	return s
}

func (s Set) find(device crypto.DeviceID) (int, bool) {
	return slices.BinarySearchFunc(s, device, func(c Claim, d crypto.DeviceID) int { return c.Device.Compare(d) })
}

// Needed reports whether any device claims the chunk.
func (s Set) Needed() bool {
	return slices.ContainsFunc(s, func(c Claim) bool { return !c.Released })
}

// NeededBy reports whether this device claims the chunk.
func (s Set) NeededBy(device crypto.DeviceID) bool {
	return slices.ContainsFunc(s, func(c Claim) bool { return c.Device == device && !c.Released })
}

// Claimants lists the devices that claim the chunk.
func (s Set) Claimants() []crypto.DeviceID {
	var devices []crypto.DeviceID
	for _, c := range s {
		if !c.Released {
			devices = append(devices, c.Device)
		}
	}
	return devices
}

// Releases returns what must be remembered after the chunk has gone.
func (s Set) Releases() Set {
	return slices.DeleteFunc(slices.Clone(s), func(c Claim) bool { return !c.Released })
}

// Covers reports whether a host that adopted s knows every claim in other.
func (s Set) Covers(other Set) bool {
	adopted := Set(nil).Adopt(s)
	for _, c := range other {
		if i, found := adopted.find(c.Device); !c.Released && (!found || c.beats(adopted[i])) {
			return false
		}
	}
	return true
}
