package device

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"kith/app/api"
	"kith/app/internal/saved"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/internal/backupext"
)

// A restoreRun is one call of backup.Restore.
type restoreRun struct {
	options   backup.RestoreOptions
	extension backupext.Restore
}

// restoreSnapshot makes one attempt at a snapshot, or at the parts of it that the request picks.
func (j *restoreJob) restoreSnapshot(ctx context.Context, from *restoreSources) (api.RestoreResult, error) {
	s := j.snapshot
	result := api.RestoreResult{Snapshot: s.ID.String(), Problems: []api.Problem{}}
	if len(j.req.Include)+len(j.req.Paths) == 0 {
		result.TotalFiles, result.TotalBytes = s.Files, s.Bytes
		j.warnIfIncomplete(s)
	}
	tree, err := from.open(ctx, s)
	if err != nil {
		return result, err
	}
	inherited, _ := j.saved.inherited() // Without it, folders go back to the paths that they had.
	whole := restoreRun{options: j.options(), extension: backupext.Restore{SpareSince: j.since}}
	whole.options.Target, whole.options.Include = string(j.req.Target), api.Strings(j.req.Include)
	if whole.options.Paths, err = locateAll(ctx, tree, api.Strings(j.req.Paths), movedIn(inherited, s)); err != nil {
		return result, err
	}
	runs := []restoreRun{whole}
	if j.req.InPlace {
		if runs, err = j.inPlace(ctx, from, tree, whole, inherited); err != nil {
			return result, err
		}
	}
	for _, run := range runs {
		restored, err := from.restore(ctx, s, run.options, run.extension)
		if err != nil {
			return result, err
		}
		addRestored(&result, restored)
		j.report.warnOf(restored.Warnings)
		if restored.Failed.Count == 0 && !j.req.DryRun {
			if err := j.resumeRestored(tree, run, inherited); err != nil {
				return result, err
			}
		}
	}
	return result, nil
}

// warnIfIncomplete keeps a user from taking a whole restore for all the files that there were.
func (j *restoreJob) warnIfIncomplete(s catalog.Snapshot) {
	if s.Skipped > 0 {
		j.report.warn(api.Reason{Code: api.ReasonSnapshotIncomplete, Snapshot: s.ID.String(), Count: s.Skipped})
	}
}

// resumeRestored ends the wait of the inherited folders that a run has put back whole where they belong.
func (j *restoreJob) resumeRestored(tree *backup.Snapshot, run restoreRun, inherited saved.Inheritance) error {
	for _, origin := range tree.Origins() {
		folder := inherited.Find(saved.Source{Device: j.snapshot.Device, Path: origin.OnDisk})
		landed := filepath.Join(run.options.Target, filepath.FromSlash(origin.Path))
		if run.extension.Folder == origin.Path {
			landed = filepath.Join(run.options.Target, run.extension.As)
		}
		whole := len(run.options.Include)+len(run.options.Paths) == 0 || len(run.options.Include) == 0 && slices.Contains(run.options.Paths, origin.Path)
		if folder == nil || !whole || landed != folder.Path {
			continue
		}
		if _, err := j.inherited.noteRestored(folder.Path, folder.Path, j.snapshot.ID); err != nil {
			return err
		}
	}
	return nil
}

// locateAll turns what the user typed into paths in the snapshot. It refuses a path that the
// snapshot lacks, which would go unnoticed if the others were restored.
func locateAll(ctx context.Context, tree *backup.Snapshot, paths []string, pathNow func(string) string) (inside []string, err error) {
	for _, path := range paths {
		found := locateMoved(tree, path, pathNow)
		// A listing that cannot be read is for the restore to report.
		if _, err := tree.Stat(ctx, found); errors.Is(err, fs.ErrNotExist) {
			return nil, notInSnapshot(path)
		}
		inside = append(inside, found)
	}
	return inside, nil
}

// inPlace plans one run for each source that is wanted, into the folder above it. An inherited folder
// goes to where it is on this machine.
func (j *restoreJob) inPlace(ctx context.Context, from *restoreSources, tree *backup.Snapshot, whole restoreRun, inherited saved.Inheritance) (runs []restoreRun, err error) {
	for _, origin := range tree.Origins() {
		run := whole
		run.options.Paths = []string{origin.Path}
		if len(whole.options.Paths) > 0 {
			run.options.Paths = slices.DeleteFunc(slices.Clone(whole.options.Paths), func(path string) bool {
				return path != origin.Path && !strings.HasPrefix(path, origin.Path+"/")
			})
		}
		if len(run.options.Paths) == 0 {
			continue
		}
		onDisk := origin.OnDisk
		target, hasPlace := strings.CutSuffix(onDisk, filepath.FromSlash(origin.Path))
		if folder := inherited.Find(saved.Source{Device: j.snapshot.Device, Path: onDisk}); folder != nil {
			history, err := j.history.local()
			if err != nil {
				return nil, err
			}
			run.extension = j.extensionFor(ctx, from, version{snapshot: j.snapshot, path: onDisk}, history)
			onDisk = folder.Path
			run.extension.Folder, run.extension.As = origin.Path, filepath.Base(onDisk)
			target, hasPlace = filepath.Dir(onDisk), filepath.Dir(onDisk) != onDisk
		}
		if !hasPlace || !filepath.IsAbs(target) {
			return nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonNoPlace, Path: api.Text(origin.Path)})
		}
		// A source that is a link was followed, and restoring would put a folder in the link's place.
		if linked, err := os.Readlink(onDisk); err == nil {
			return nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonPlaceIsLink, Path: api.Text(onDisk), Names: []api.Text{api.Text(linked)}})
		}
		run.options.Target = target
		runs = append(runs, run)
	}
	if len(runs) == 0 {
		return nil, backup.ErrNoMatch
	}
	return runs, nil
}
