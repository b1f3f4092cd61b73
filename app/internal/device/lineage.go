package device

import (
	"slices"

	"kith/app/internal/saved"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// A lineage follows folders from device to device, so that the snapshots of a lost machine and of
// those that took its place count as one folder's.
type lineage struct {
	self    crypto.DeviceID
	history catalog.History
	active  map[crypto.DeviceID]bool
	// devices are the owner's that keep or made a snapshot: this one, then the active ones, then the
	// others, those that came later first.
	devices   []crypto.DeviceID
	inherited map[crypto.DeviceID]saved.Inheritance
}

func (s *savedSettings) lineage(history catalog.History, active []p2p.Member) lineage {
	l := lineage{self: s.keys.ID(), history: history, active: map[crypto.DeviceID]bool{s.keys.ID(): true}, inherited: map[crypto.DeviceID]saved.Inheritance{}}
	for _, m := range active {
		l.active[m.Device] = true
	}
	seen := []crypto.DeviceID{l.self}
	for _, snapshot := range slices.Backward(history.Snapshots) {
		for _, device := range append(slices.Clone(snapshot.Keepers), snapshot.Device) {
			if !slices.Contains(seen, device) {
				seen = append(seen, device)
			}
		}
	}
	for _, isActive := range []bool{true, false} {
		for _, device := range seen {
			if l.active[device] == isActive {
				l.devices = append(l.devices, device)
			}
		}
	}
	for _, device := range l.devices {
		theirs, _, _ := s.of(device) // Without them, its folders only count as separate ones.
		l.inherited[device] = theirs.Inherited
	}
	return l
}

// resolve follows a snapshot's folder to the device that has it now, the holder. The folder that it
// returns is as the last device to give it a path knows it.
func (l lineage) resolve(source saved.Source) (holder crypto.DeviceID, folder saved.Source) {
	holder, folder = source.Device, source
	for visited := []crypto.DeviceID{holder}; holder != l.self; visited = append(visited, holder) {
		heir, found := l.heirOf(holder, folder, visited)
		if !found {
			break
		}
		holder = heir
		if inherited := l.inherited[heir].Find(folder); inherited != nil {
			folder = saved.Source{Device: heir, Path: inherited.Path}
		}
	}
	return holder, folder
}

// heirOf returns the device that inherited a folder from its holder or, if that is gone, one that
// has taken over its snapshots.
func (l lineage) heirOf(holder crypto.DeviceID, folder saved.Source, except []crypto.DeviceID) (crypto.DeviceID, bool) {
	inherits := func(device crypto.DeviceID) bool { return l.inherited[device].Find(folder) != nil }
	keeps := func(device crypto.DeviceID) bool {
		return !l.active[holder] && slices.ContainsFunc(l.history.Snapshots, func(s catalog.Snapshot) bool {
			return s.Device == holder && slices.Contains(s.Keepers, device)
		})
	}
	for _, isHeir := range []func(crypto.DeviceID) bool{inherits, keeps} {
		for _, device := range l.devices {
			if !slices.Contains(except, device) && isHeir(device) {
				return device, true
			}
		}
	}
	return crypto.DeviceID{}, false
}
