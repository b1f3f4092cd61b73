package device

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/place"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
)

var errNothingToRestore = wording.Error(api.NotFound, api.Reason{Code: api.ReasonNothingToRestore})

// A folderRestore is one planned folder in one attempt.
type folderRestore struct {
	*plannedFolder
	origin backup.Origin
	// err is why its snapshot could not be opened.
	err    error
	result api.RestoredFolder
	// newerInside are the folders inside it that have a later snapshot, and so are not taken from this one.
	newerInside []*folderRestore
	// fillsGaps says that it lies inside a folder with a later snapshot, whose files go first.
	fillsGaps bool
}

// restoreEverything makes one attempt at the newest snapshot of every folder. One folder's trouble does not stop the others.
func (j *restoreJob) restoreEverything(ctx context.Context, from *restoreSources) (api.RestoreResult, error) {
	result := api.RestoreResult{Problems: []api.Problem{}}
	history, silent, err := j.history.current(ctx)
	if err != nil {
		return result, err
	}
	j.history.warnOfGaps(history, silent, j.report)
	planned, err := j.plan(history)
	if err != nil {
		return result, err
	}
	if len(planned) == 0 {
		result.WaitingFor = api.Texts(j.members.namesOf(silent))
		return result, errNothingToRestore
	}
	folders := j.openFolders(ctx, from, planned, &result)
	var failures []error
	for _, f := range folders {
		j.checkpoint(withFolders(result, folders))
		if f.result.Complete || j.isGivenUp(f.plannedFolder) {
			result.Files += f.result.Files
			result.Bytes += f.result.Bytes
			addDiffering(&result, backup.Problems{Count: f.result.Differing})
		} else {
			failures = append(failures, j.restoreFolder(ctx, from, f, history, &result))
		}
		if ctx.Err() != nil {
			return withFolders(result, folders), ctx.Err()
		}
		if len(f.newerInside) == 0 { // Its backups need not wait for the other folders.
			failures = append(failures, j.conclude(f))
		}
	}
	for _, f := range slices.Backward(folders) { // Inner ones first.
		if len(f.newerInside) > 0 {
			failures = append(failures, j.conclude(f))
		}
	}
	return withFolders(result, folders), errors.Join(failures...)
}

func withFolders(result api.RestoreResult, folders []*folderRestore) api.RestoreResult {
	var newest *folderRestore
	for _, f := range folders {
		result.Folders = append(result.Folders, f.result)
		if newest == nil || f.age < newest.age {
			newest = f
		}
	}
	result.Snapshot = newest.snapshot.ID.String()
	return result
}

// openFolders finds each folder in its snapshot, and adds up the totals.
func (j *restoreJob) openFolders(ctx context.Context, from *restoreSources, planned []*plannedFolder, result *api.RestoreResult) (folders []*folderRestore) {
	trees, errs := map[catalog.RecordID]*backup.Snapshot{}, map[catalog.RecordID]error{}
	for _, p := range planned {
		id := p.snapshot.ID
		if trees[id] == nil && errs[id] == nil {
			j.warnIfIncomplete(p.snapshot)
			trees[id], errs[id] = from.open(ctx, p.snapshot)
			if errs[id] != nil { // Its record has only the totals of all its folders.
				result.TotalFiles += p.snapshot.Files
				result.TotalBytes += p.snapshot.Bytes
			}
		}
		f := &folderRestore{plannedFolder: p, err: errs[id],
			result: api.RestoredFolder{Path: api.Text(p.path), Name: api.Text(p.snapshot.Machine), Snapshot: id.String(), Target: api.Text(p.target)}}
		for _, before := range j.earlier {
			if before.Snapshot == f.result.Snapshot && before.Target == f.result.Target {
				f.result = before
			}
		}
		if f.err == nil {
			var found bool
			if f.origin, found = originOf(trees[id], p.path); !found {
				f.err = notInSnapshot(p.path)
			}
		}
		result.TotalFiles += f.origin.Files
		result.TotalBytes += f.origin.Bytes
		for _, outer := range folders {
			switch {
			case !within(f.target, outer.target):
			case f.age <= outer.age:
				outer.newerInside = append(outer.newerInside, f)
			default:
				f.fillsGaps = true
			}
		}
		folders = append(folders, f)
	}
	return folders
}

// restoreFolder adds to result what it restores and what it cannot. It returns only the errors of this
// machine that a later attempt may get past, such as a full disk.
func (j *restoreJob) restoreFolder(ctx context.Context, from *restoreSources, f *folderRestore, history catalog.History, result *api.RestoreResult) error {
	err := f.err
	if err == nil {
		err = j.writeFolder(ctx, from, f, history, result)
	}
	switch {
	case err == nil || ctx.Err() != nil:
		return ctx.Err()
	case j.background && f.err == nil && len(awayFor(err)) == 0:
		return err
	}
	addRestored(result, backup.Restored{Failed: backup.Problems{Count: 1, List: []backup.Problem{{Path: f.target, Err: err}}}})
	return nil
}

func (j *restoreJob) writeFolder(ctx context.Context, from *restoreSources, f *folderRestore, history catalog.History, result *api.RestoreResult) error {
	target := f.target
	// A backup follows a folder that is a link, so its files belong where the link leads.
	if resolved, err := filepath.EvalSymlinks(target); err == nil {
		target = resolved
	} else if f.result.Files > 0 && errors.Is(err, fs.ErrNotExist) {
		return err // What an earlier attempt wrote is gone. Its disk may not be mounted.
	}
	if !filepath.IsAbs(target) || filepath.Dir(target) == target {
		return wording.Error(api.Failed, api.Reason{Code: api.ReasonNoPlace, Path: api.Text(f.path)})
	}
	extension := j.extensionFor(ctx, from, f.version, history)
	extension.Folder, extension.As = f.origin.Path, filepath.Base(target)
	for _, inner := range f.newerInside {
		names, _ := place.Below(f.target, inner.target)
		extension.Skip = append(extension.Skip, path.Join(f.origin.Path, path.Join(names...)))
	}
	differing := differingFiles{folder: f.origin.Path, target: f.target}
	extension.Differs = differing.add

	options := j.options()
	options.Target, options.Paths = filepath.Dir(target), []string{f.origin.Path}
	options.Overwrite = options.Overwrite && !f.fillsGaps
	before := *result
	options.Progress = func(p backup.Progress) {
		j.report.files(api.Restoring)(backup.Progress{Files: before.Files + p.Files, Bytes: before.Bytes + p.Bytes,
			TotalFiles: before.TotalFiles, TotalBytes: before.TotalBytes})
	}
	restored, err := from.restore(ctx, f.snapshot, options, extension)
	f.result.Files, f.result.Bytes = restored.Files, restored.Bytes
	// An empty file where the snapshot has content is what a power cut leaves of an earlier restore.
	f.result.Complete = err == nil && restored.Failed.Count == 0 && (!differing.someEmpty || f.fillsGaps)
	if !f.fillsGaps {
		f.result.Differing = differing.Count
		addDiffering(result, differing.Problems)
	}
	addRestored(result, restored)
	j.report.warnOf(restored.Warnings)
	return err
}

// differingFiles collects the files of one folder that a restore leaves alone.
type differingFiles struct {
	folder, target string

	mu sync.Mutex
	backup.Problems
	someEmpty bool
}

func (d *differingFiles) add(inSnapshot string, empty bool) {
	const listed = 1000
	d.mu.Lock()
	defer d.mu.Unlock()
	d.Count++
	d.someEmpty = d.someEmpty || empty
	if len(d.List) < listed {
		d.List = append(d.List, backup.Problem{Path: filepath.Join(d.target, inSnapshot[len(d.folder):]), Err: backup.ErrDiffers})
	}
}

func addDiffering(result *api.RestoreResult, differing backup.Problems) {
	result.Failed += differing.Count
	result.Differing += differing.Count
	result.Problems = append(result.Problems, problems(differing)...)
}

// conclude lets the backups of a folder go on if it is whole.
func (j *restoreJob) conclude(f *folderRestore) error {
	if slices.ContainsFunc(f.newerInside, func(inner *folderRestore) bool { return !inner.result.Complete }) {
		f.result.Complete = false
		return nil
	}
	if j.req.DryRun {
		return nil
	}
	if !f.result.Complete {
		if i := slices.IndexFunc(f.versions, func(v version) bool { return v.age == f.age }); i > 0 && f.result.Differing == 0 && !j.background {
			j.report.tell(api.Reason{Code: api.ReasonEarlierSnapshot, Path: api.Text(f.target), Snapshot: f.versions[i-1].snapshot.ID.String()})
		}
		return nil
	}
	j.noteSeen(f.snapshot)
	if f.holder != j.keys.ID() {
		return nil
	}
	resumed, err := j.inherited.noteRestored(f.home, f.target, f.snapshot.ID)
	if err != nil {
		return cause.Wrap(err, api.Reason{Code: api.ReasonFolderNotTakenOver, Path: api.Text(f.target)})
	}
	if _, configured := j.inherited.configured(f.target); resumed && configured {
		f.result.Resumed = true
		if !j.req.InPlace {
			j.tellIfMoved(f.plannedFolder)
		}
	}
	return nil
}
