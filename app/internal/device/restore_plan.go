package device

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"kith/app/api"
	"kith/app/internal/place"
	"kith/app/internal/saved"
	"kith/backup/catalog"
	"kith/crypto"
)

// A version is one snapshot of a folder.
type version struct {
	snapshot catalog.Snapshot
	// path is the folder as that snapshot names it.
	path string
	// age is how many of the owner's snapshots came after it.
	age int
}

// A plannedFolder is one folder in a restore of everything.
type plannedFolder struct {
	// version is the one to restore, and versions are all that there are, oldest first.
	version
	versions []version
	holder   crypto.DeviceID
	// home is where the folder belongs on this machine, and target where it is restored to.
	home, target string
	// firstHome is where it belonged before any restore moved it.
	firstHome string
}

// plan picks the newest snapshot of each folder, and where it goes. Outer folders come before those inside them.
// A folder that an earlier attempt has begun keeps its snapshot and its target, so that no two versions get mixed.
func (j *restoreJob) plan(history catalog.History) ([]*plannedFolder, error) {
	folders := j.allFolders(history)
	if j.req.Device != "" {
		device, err := j.deviceToRestore()
		if err != nil {
			return nil, err
		}
		folders = slices.DeleteFunc(folders, func(f *plannedFolder) bool {
			return f.holder != device && !slices.ContainsFunc(f.versions, func(v version) bool { return v.snapshot.Device == device })
		})
	}
	if j.req.InPlace {
		folders = j.placeAtHome(folders)
	} else {
		j.placeInTarget(folders)
	}
	for _, begun := range j.earlier {
		for _, f := range folders {
			i := slices.IndexFunc(f.versions, func(v version) bool { return v.snapshot.ID.String() == begun.Snapshot && v.path == string(begun.Path) })
			if i >= 0 && (begun.Files > 0 || begun.Complete || !isEmptyOrMissing(string(begun.Target))) {
				f.version, f.target = f.versions[i], string(begun.Target)
			}
		}
	}
	slices.SortStableFunc(folders, func(a, b *plannedFolder) int { return cmp.Compare(a.target, b.target) })
	return folders, nil
}

func (j *restoreJob) deviceToRestore() (crypto.DeviceID, error) {
	other, err := j.members.findOwn(j.req.Device)
	wanted := string(j.req.Device)
	isSelf := fold(wanted) == fold(j.settings().Name) || len(wanted) >= minDevicePrefix && strings.HasPrefix(j.keys.ID().String(), wanted)
	if err != nil && isSelf {
		return j.keys.ID(), nil
	}
	return other.Device, err
}

// allFolders returns the owner's folders: this device's first, and then those with the newest snapshots.
func (j *restoreJob) allFolders(history catalog.History) (folders []*plannedFolder) {
	type identity struct {
		holder crypto.DeviceID
		path   string
	}
	self, lines := j.keys.ID(), j.saved.lineage(history, j.members.active())
	bySource, byIdentity := map[saved.Source]*plannedFolder{}, map[identity]*plannedFolder{}
	snapshots := live(history)
	if j.background { // What this device has backed up since it was asked is not to be restored.
		snapshots = slices.DeleteFunc(snapshots, func(s catalog.Snapshot) bool { return s.Device == self && s.Time().After(j.since) })
	}
	for i, s := range snapshots {
		for _, path := range s.Paths {
			source := saved.Source{Device: s.Device, Path: string(path)}
			if bySource[source] == nil {
				holder, now := lines.resolve(source)
				id := identity{holder, now.Path}
				if byIdentity[id] == nil {
					byIdentity[id] = &plannedFolder{holder: holder, home: j.saved.here.Map(j.saved.machineOf(now.Device, history), now.Path),
						firstHome: j.saved.here.Map(j.saved.machineOf(source.Device, history), source.Path)}
					folders = append(folders, byIdentity[id])
				}
				bySource[source] = byIdentity[id]
			}
			f, v := bySource[source], version{s, source.Path, len(snapshots) - 1 - i}
			f.versions = append(f.versions, v)
			// What this device saved of a folder before it inherited one there is not what is to come back.
			if len(f.versions) == 1 || s.Device != self || !lines.inherited[self].Waits(source.Path) {
				f.version = v
			}
		}
	}
	slices.SortStableFunc(folders, func(a, b *plannedFolder) int { return cmp.Compare(a.age, b.age) })
	own := slices.DeleteFunc(slices.Clone(folders), func(f *plannedFolder) bool { return f.holder != self })
	return append(own, slices.DeleteFunc(folders, func(f *plannedFolder) bool { return f.holder == self })...)
}

// placeAtHome sends each folder to where it belongs. It leaves out one whose place is taken, and,
// if this device has folders of its own, those of other devices, which must not get mixed in.
func (j *restoreJob) placeAtHome(folders []*plannedFolder) (placed []*plannedFolder) {
	ownOnly := j.req.Device == "" && len(folders) > 0 && folders[0].holder == j.keys.ID()
	for _, f := range folders {
		taken := slices.ContainsFunc(placed, func(other *plannedFolder) bool {
			return other.home == f.home || other.holder != f.holder && (within(f.home, other.home) || within(other.home, f.home))
		})
		if taken || ownOnly && f.holder != j.keys.ID() {
			j.report.tell(api.Reason{Code: api.ReasonFolderLeftOut, Path: api.Text(f.path), Snapshot: f.snapshot.ID.String(),
				Names: []api.Text{api.Text(j.members.nameOf(f.snapshot.Device))}})
			continue
		}
		f.target = f.home
		j.tellIfMoved(f)
		placed = append(placed, f)
	}
	return placed
}

// tellIfMoved keeps a user from working on in a folder's old place, which nothing backs up.
func (j *restoreJob) tellIfMoved(f *plannedFolder) {
	if _, covered := j.inherited.configured(f.firstHome); f.target != f.firstHome && !covered {
		j.report.tell(api.Reason{Code: api.ReasonFolderMoved, Path: api.Text(f.target), Names: []api.Text{api.Text(f.firstHome)}})
	}
}

// placeInTarget gives each folder a name of its own in the target. It goes by a folder's first
// path, which stays the same when the folder is backed up from the target afterwards.
func (j *restoreJob) placeInTarget(folders []*plannedFolder) {
	var paths [][]string
	for _, f := range folders {
		paths = append(paths, place.Names(f.versions[0].path))
		if len(paths[len(paths)-1]) == 0 {
			paths[len(paths)-1] = []string{"root"}
		}
	}
	// The first device's folders are named as if they were alone. Those of others that would be in
	// their way go below their device's name.
	var placed []string
	for _, holder := range holdersOf(folders) {
		var indexes []int
		var own [][]string
		for i, f := range folders {
			if f.holder == holder {
				indexes, own = append(indexes, i), append(own, paths[i])
			}
		}
		for n, names := range place.Distinct(own) {
			f := folders[indexes[n]]
			name := filepath.Join(names...)
			if !filepath.IsLocal(name) {
				name = asFileName(name)
			}
			if overlapsAny(name, placed) {
				name = filepath.Join(asFileName(j.members.nameOf(f.snapshot.Device)), name)
			}
			for overlapsAny(name, placed) {
				name = "_" + name
			}
			placed = append(placed, name)
			f.target = filepath.Join(string(j.req.Target), name)
		}
	}
}

func holdersOf(folders []*plannedFolder) (holders []crypto.DeviceID) {
	for _, f := range folders {
		if !slices.Contains(holders, f.holder) {
			holders = append(holders, f.holder)
		}
	}
	return holders
}

// overlapsAny reports whether a path is, holds or lies in one of some others, on a disk that ignores case.
func overlapsAny(path string, others []string) bool {
	return slices.ContainsFunc(others, func(other string) bool { return within(fold(path), fold(other)) || within(fold(other), fold(path)) })
}
