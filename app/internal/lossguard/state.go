// Package lossguard notices when a backup finds that a folder has suddenly lost much:
// a disk below it is no longer mounted, or most of its files are gone or rewritten, as
// after ransomware or a slip of the hand. The snapshot from before is then held from
// retention, so that the files do not age out before anyone has looked.
package lossguard

import (
	"slices"
	"time"

	"kith/app/api"
	"kith/backup/catalog"
	"kith/crypto"
)

const (
	// holdFor is how long the snapshot before a loss is held, unless the user accepts the loss sooner.
	holdFor = 30 * 24 * time.Hour
	// A sudden change is over half of a folder's files, and at least minChanged.
	minChanged = 100
	// maxGapCounted is the most that the time between two examinations counts toward a hold. Otherwise a
	// clock that jumps, or a machine that was long off, could end a hold before the user saw the
	// warning.
	maxGapCounted = 14 * 24 * time.Hour
)

// State is what the guard remembers. If it is lost, the snapshots of the last 30 days are
// examined again, which finds all but the disks that were unmounted.
type State struct {
	// Examined is the last record in the catalog of Keeper whose snapshots have been compared
	// with the ones before them. Pending are those among them that could not be read then.
	Keeper   string   `json:"keeper,omitempty"`
	Examined uint64   `json:"examined,omitempty"`
	Pending  []string `json:"pending,omitempty"`

	Holds     []Hold     `json:"holds,omitempty"`
	Omissions []Omission `json:"omissions,omitempty"`
	Folders   []Folder   `json:"folders,omitempty"`
	// Seen is when the holds were last looked at.
	Seen time.Time `json:"seen,omitzero"`
}

// A Hold keeps a snapshot because of one loss.
type Hold struct {
	Folder api.Text `json:"folder"`
	// Loss names the snapshot, and says until when it is held.
	Loss api.Reason `json:"loss"`
	// Mended says that the disk is back. The snapshot stays held, but needs no attention.
	Mended bool `json:"mended,omitempty"`
}

// A Folder is what the last backup of a source found.
type Folder struct {
	Path api.Text `json:"path"`
	// Mounts are the mount points in or above it, with symbolic links resolved.
	Mounts []api.Text `json:"mounts,omitempty"`
	Empty  bool       `json:"empty,omitempty"`
	// Accepted says that the user wants it as it is: empty, or no longer backed up.
	Accepted bool `json:"accepted,omitempty"`
}

// Folder returns what is known of a source.
func (s *State) Folder(path string) Folder {
	if i := slices.IndexFunc(s.Folders, func(f Folder) bool { return string(f.Path) == path }); i >= 0 {
		return s.Folders[i]
	}
	return Folder{Path: api.Text(path)}
}

func (s *State) put(folder Folder) {
	s.Folders = slices.DeleteFunc(s.Folders, func(f Folder) bool { return f.Path == folder.Path })
	if len(folder.Mounts) > 0 || folder.Empty || folder.Accepted {
		s.Folders = append(s.Folders, folder)
	}
}

// Losses returns the losses that need the user's attention and whose snapshots are still kept. If
// the same loss recurs, as in a folder that changes wholly at every backup, it gives only the first
// and the last.
func (s *State) Losses(kept []catalog.Snapshot, now time.Time) (losses []api.Reason) {
	holds := slices.DeleteFunc(slices.Clone(s.Holds), func(h Hold) bool {
		return h.Mended || !isKept(kept, h.Loss.Snapshot) || s.lapsed(h, now)
	})
	for i, hold := range holds {
		alike := func(other Hold) bool { return other.Loss.Code == hold.Loss.Code && other.Loss.Path == hold.Loss.Path }
		if !slices.ContainsFunc(holds[:i], alike) || !slices.ContainsFunc(holds[i+1:], alike) {
			hold.Loss.Time = hold.Loss.Time.Add(s.uncounted(now))
			losses = append(losses, hold.Loss)
		}
	}
	return losses
}

// Held returns the IDs of the snapshots that retention must keep. Among them is each that
// comes before a recent one which could not be examined yet.
func (s *State) Held(kept []catalog.Snapshot, now time.Time) map[string]bool {
	held := map[string]bool{}
	for _, hold := range s.Holds {
		if !s.lapsed(hold, now) {
			held[hold.Loss.Snapshot] = true
		}
	}
	for _, omission := range s.Omissions {
		held[omission.Snapshot] = true
	}
	for _, i := range s.unexamined(kept, now) {
		for before := range predecessors(kept, i) {
			held[kept[before].ID.String()] = true
		}
	}
	return held
}

// Accept records that the user wants a folder empty, or no longer backed up. That lasts until a backup finds files in it.
func (s *State) Accept(path string) {
	folder := s.Folder(path)
	folder.Accepted = true
	s.put(folder)
}

// Flag asks the user to look at a snapshot, and holds it meanwhile.
func (s *State) Flag(reason api.Reason, now time.Time) {
	reason.Time = now.Add(holdFor - s.uncounted(now))
	s.Holds = append(s.Holds, Hold{Folder: reason.Path, Loss: reason})
}

// Release ends the holds that match.
func (s *State) Release(match func(Hold) bool) { s.Holds = slices.DeleteFunc(s.Holds, match) }

// uncounted is the part of the time since Seen that does not count toward a hold.
func (s *State) uncounted(now time.Time) time.Duration {
	if gap := now.Sub(s.Seen); gap > maxGapCounted && !s.Seen.IsZero() {
		return gap - maxGapCounted
	}
	return 0
}

func (s *State) lapsed(h Hold, now time.Time) bool {
	return now.After(h.Loss.Time.Add(s.uncounted(now)))
}

// prune drops the holds that have lapsed, and the holds and omissions of snapshots that are no
// longer kept. It extends the other holds by the uncounted time.
func (s *State) prune(kept []catalog.Snapshot, now time.Time) {
	s.Release(func(h Hold) bool { return s.lapsed(h, now) || !isKept(kept, h.Loss.Snapshot) })
	for i := range s.Holds {
		s.Holds[i].Loss.Time = s.Holds[i].Loss.Time.Add(s.uncounted(now))
	}
	s.Seen = now
	s.Omissions = slices.DeleteFunc(s.Omissions, func(o Omission) bool { return !isKept(kept, o.Snapshot) })
}

func isKept(kept []catalog.Snapshot, id string) bool {
	return slices.ContainsFunc(kept, func(s catalog.Snapshot) bool { return s.ID.String() == id })
}

// UseCatalogOf says which device keeps the snapshots. A home that is given a new key counts its records afresh.
func (s *State) UseCatalogOf(keeper crypto.DeviceID) {
	if s.Keeper != keeper.String() {
		s.Keeper, s.Examined, s.Pending = keeper.String(), 0, nil
	}
}

// unexamined returns the indexes of the snapshots that are still to be examined. It leaves out those
// so old that a hold would have ended.
func (s *State) unexamined(kept []catalog.Snapshot, now time.Time) (indexes []int) {
	for i, snapshot := range kept {
		recent := now.Sub(snapshot.Time()) < holdFor
		if recent && (snapshot.Number > s.Examined || slices.Contains(s.Pending, snapshot.ID.String())) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// predecessors finds the previous snapshot of each folder in kept[i], and returns the folders by
// that snapshot's index. It prefers the same device's last snapshot of the folder, and falls back on
// one that was taken over from another device.
func predecessors(kept []catalog.Snapshot, i int) map[int][]string {
	found := map[int][]string{}
	for _, path := range kept[i].Paths {
		before := -1
		for j := i - 1; j >= 0 && (before < 0 || kept[before].Device != kept[i].Device); j-- {
			covers := slices.ContainsFunc(kept[j].Paths, func(other []byte) bool { return slices.Equal(other, path) })
			if covers && (before < 0 || kept[j].Device == kept[i].Device) {
				before = j
			}
		}
		if before >= 0 {
			found[before] = append(found[before], string(path))
		}
	}
	return found
}
