package lossguard

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/keeping"
	"kith/backup"
	"kith/backup/catalog"
)

// An Opener opens a snapshot's listing.
type Opener func(context.Context, catalog.Snapshot) (*backup.Snapshot, error)

// A Backup is what only the job that made a snapshot knows of it.
type Backup struct {
	Snapshot catalog.RecordID
	// Mounted are the machine's mount points as it began.
	Mounted []string
	// AllowEmpty says that the user has accepted a folder that is empty where it had files.
	AllowEmpty bool
	// Omitted are paths on the disk that it did not save whole, although they are meant to
	// be kept. OmittedInFull says that the list was not cut short.
	Omitted       []string
	OmittedInFull bool
}

// A Moment is the time, and the machine's mount points then.
type Moment struct {
	Now     time.Time
	Mounted []string
	// PathNow, if set, says where a folder of another machine's snapshot is on this one. The
	// records that the guard is given must name their folders that way already.
	PathNow func(s catalog.Snapshot, folder string) string
}

// Examine compares each recent snapshot that is new to the guard with the one before it, and holds
// the earlier one if much was lost. kept are the snapshots that the device keeps, oldest first.
// made, if not nil, is the backup that has just ended.
//
// A snapshot that cannot be read now is left for next time, and Held covers it until then.
// Examine reports whether there was any to examine.
func (s *State) Examine(ctx context.Context, kept []catalog.Snapshot, open Opener, at Moment, made *Backup) bool {
	pending := s.unexamined(kept, at.Now)
	if len(pending) == 0 {
		return false
	}
	s.prune(kept, at.Now)
	s.Pending = nil
	for _, i := range pending {
		e := examination{State: s, open: open, kept: kept, index: i, mounted: at.Mounted, pathNow: at.PathNow}
		if made != nil && made.Snapshot == kept[i].ID {
			e.made = made
		}
		if e.run(ctx) == nil {
			s.Holds = append(s.Holds, e.holds...)
		} else {
			s.Pending = append(s.Pending, kept[i].ID.String())
			if e.made != nil {
				e.assumeOmitted()
			}
		}
		s.Examined = max(s.Examined, kept[i].Number)
	}
	return true
}

// An examination looks at one snapshot.
type examination struct {
	*State
	open  Opener
	kept  []catalog.Snapshot
	index int
	made  *Backup
	// mounted are the mount points as they are now.
	mounted []string
	pathNow func(catalog.Snapshot, string) string
	holds   []Hold
}

func (e *examination) run(ctx context.Context) error {
	before := predecessors(e.kept, e.index)
	if len(before) == 0 && e.made == nil {
		return nil
	}
	tree, err := e.open(ctx, e.kept[e.index])
	if err != nil {
		return err
	}
	for _, i := range slices.Sorted(maps.Keys(before)) {
		if err := e.compare(ctx, e.kept[i], tree, before[i]); err != nil {
			return err
		}
	}
	if e.made != nil {
		for _, origin := range tree.Origins() {
			folder := keeping.FolderOf(origin)
			hadBackup := slices.ContainsFunc(slices.Collect(maps.Values(before)), func(folders []string) bool { return slices.Contains(folders, folder) })
			e.remember(origin, hadBackup)
		}
	}
	return nil
}

// remember notes what the backup that has just ended found in a source.
func (e *examination) remember(origin backup.Origin, hadBackup bool) {
	folder := e.Folder(keeping.FolderOf(origin))
	emptiedOnPurpose := e.made.AllowEmpty && hadBackup && !folder.Empty
	folder.Empty = origin.Files == 0
	folder.Accepted = folder.Empty && (folder.Accepted || emptiedOnPurpose)
	// A disk that was unmounted during the backup may still be whole in this snapshot. Keep the mounts
	// from both before and after, so that the next backup notices the loss.
	folder.Mounts = api.Texts(mountsOf(origin.OnDisk, slices.Concat(e.made.Mounted, e.mounted)))
	e.put(folder)
	e.endOmissions(string(folder.Path))
	for i, hold := range e.Holds {
		back := hold.Loss.Code == api.ReasonDiskUnmounted && slices.Contains(e.mounted, string(hold.Loss.Path))
		if back && hold.Folder == folder.Path {
			e.Holds[i].Mended = true
		}
	}
}

// A tally counts what one folder has lost.
type tally struct {
	before backup.Origin
	// changed files are gone or rewritten.
	changed int64
	// disks are those that the last backup saw in or above it.
	disks []disk
}

func (e *examination) compare(ctx context.Context, earlier catalog.Snapshot, tree *backup.Snapshot, folders []string) error {
	old, err := e.open(ctx, earlier)
	if err != nil {
		return err
	}
	var tallies, toDiff []*tally
	for _, before := range e.originsOf(earlier, old) {
		if !slices.Contains(folders, keeping.FolderOf(before)) {
			continue
		}
		if e.made != nil {
			if err := e.keepOmitted(ctx, earlier, old, keeping.FolderOf(before)); err != nil {
				return err
			}
		}
		t := &tally{before: before, disks: e.disksOf(before)}
		tallies = append(tallies, t)
		if after := originOf(e.originsOf(e.kept[e.index], tree), keeping.FolderOf(before)); after.Path != before.Path {
			t.countRoughly(after)
		} else if before.Files >= minChanged || len(t.disks) > 0 {
			toDiff = append(toDiff, t)
		}
	}
	if err := countChanges(ctx, old, tree, toDiff); err != nil {
		return err
	}
	for _, t := range tallies {
		if err := e.conclude(ctx, t, earlier, old); err != nil {
			return err
		}
	}
	return nil
}

// originsOf returns a snapshot's sources, each with the path that it has on this machine.
func (e *examination) originsOf(s catalog.Snapshot, tree *backup.Snapshot) []backup.Origin {
	origins := tree.Origins()
	for i, origin := range origins {
		if e.pathNow != nil {
			origins[i].OnDisk = e.pathNow(s, origin.OnDisk)
		}
	}
	return origins
}

func originOf(origins []backup.Origin, folder string) backup.Origin {
	for _, origin := range origins {
		if keeping.FolderOf(origin) == folder {
			return origin
		}
	}
	return backup.Origin{}
}

// countRoughly goes by totals, for a folder that is missing from the later snapshot, or has
// another name in it because a source of the same name was added.
func (t *tally) countRoughly(after backup.Origin) {
	t.changed = max(t.before.Files-after.Files, 0)
	for i := range t.disks {
		if t.disks[i].unmounted {
			t.disks[i].gone = t.changed
		}
	}
}

func countChanges(ctx context.Context, before, after *backup.Snapshot, tallies []*tally) error {
	if len(tallies) == 0 {
		return nil
	}
	for change, err := range before.Diff(ctx, after) {
		if err != nil {
			return err
		}
		if change.Before == nil || change.Before.Mode.IsDir() || change.After != nil && change.Before.SameContent(*change.After) {
			continue
		}
		for _, t := range tallies {
			t.count(change)
		}
	}
	return nil
}

func (t *tally) count(change backup.Change) {
	if inside(change.Path, t.before.Path) {
		t.changed++
	}
	for i, d := range t.disks {
		if change.After == nil && inside(change.Path, d.path) {
			t.disks[i].gone++
		}
	}
}

func inside(path, folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") }

// conclude holds the earlier snapshot for each disk that was lost, and for a sudden change in the
// folder that those disks do not explain.
func (e *examination) conclude(ctx context.Context, t *tally, earlier catalog.Snapshot, old *backup.Snapshot) error {
	folder := api.Text(keeping.FolderOf(t.before))
	hold := func(loss api.Reason) {
		loss.Snapshot, loss.Time = earlier.ID.String(), e.kept[e.index].Time().Add(holdFor)
		e.holds = append(e.holds, Hold{Folder: folder, Loss: loss})
	}
	unexplained := t.changed
	for _, d := range t.disks {
		loss, err := d.loss(ctx, t.before, old)
		if err != nil {
			return err
		}
		if loss.Code != "" {
			hold(loss)
			unexplained -= d.gone
		}
	}
	if unexplained >= minChanged && 2*unexplained > t.before.Files {
		hold(api.Reason{Code: api.ReasonSuddenChange, Path: folder, Count: t.changed, Total: t.before.Files})
	}
	return nil
}
