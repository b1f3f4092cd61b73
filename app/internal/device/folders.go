package device

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/exclude"
)

// groups puts together the folders that have the same schedule and retention. Each
// group is one snapshot, so that with the defaults "latest" is everything.
func groups(folders []settings.Folder) (all [][]settings.Folder) {
	folders = slices.SortedFunc(slices.Values(folders), func(a, b settings.Folder) int { return strings.Compare(a.Path, b.Path) })
	for _, f := range folders {
		i := slices.IndexFunc(all, func(group []settings.Folder) bool {
			return group[0].Schedule.Text == f.Schedule.Text && group[0].Kept() == f.Kept()
		})
		if i < 0 {
			all, i = append(all, nil), len(all)
		}
		all[i] = append(all[i], f)
	}
	return all
}

func pathsOf(folders []settings.Folder) (paths []string) {
	for _, f := range folders {
		paths = append(paths, f.Path)
	}
	return paths
}

// BackupFolders backs up configured folders and applies their retention. A folder
// that fails does not hold up the others; it is an error only if all do.
func (d *Device) BackupFolders(ctx context.Context, req api.BackupRequest, folders []settings.Folder, report Reporter) (api.BackupResult, error) {
	return d.runBackup(ctx, req, report, func(ctx context.Context, j *backupJob) error {
		for _, group := range groups(folders) {
			if j.backUpGroup(ctx, group); ctx.Err() != nil {
				return ctx.Err()
			}
		}
		if failed := j.result.FailedFolders; len(failed) == len(folders) {
			var errs []error
			for _, f := range failed {
				errs = append(errs, &api.Error{Code: api.Failed, Message: f.Reason, Cause: f.Cause})
			}
			return errors.Join(errs...)
		}
		return nil
	})
}

func (j *backupJob) backUpGroup(ctx context.Context, group []settings.Folder) {
	options := backup.SaveOptions{Choices: map[string]backup.Choices{}}
	var ready, prepared []settings.Folder
	for _, f := range group {
		choices, err := folderChoices(f)
		if err == nil && !j.req.DryRun {
			prepared = append(prepared, f)
			err = runHook(ctx, "before", f.Before, f.Path, "")
		}
		if err != nil {
			j.fail(ctx, []string{f.Path}, err)
			continue
		}
		ready, options.Choices[f.Path] = append(ready, f), choices
	}
	saved := j.saveGroup(ctx, options, pathsOf(ready))
	for _, f := range prepared {
		outcome := map[bool]string{true: "ok", false: "failed"}[slices.Contains(saved, f.Path)]
		// It undoes what "before" did, so it runs even after an interruption.
		if err := runHook(context.WithoutCancel(ctx), "after", f.After, f.Path, outcome); err != nil {
			j.report.caution(*cause.Of(err))
		}
	}
	j.retains = j.retains || len(saved) > 0
}

// saveGroup takes one snapshot of as many of the paths as it can, and returns those.
func (j *backupJob) saveGroup(ctx context.Context, options backup.SaveOptions, paths []string) []string {
	for len(paths) > 0 {
		options.Paths = paths
		err := j.snapshot(ctx, options)
		if err == nil {
			j.noteOutcome(ctx, paths, nil)
			return paths
		}
		failed := paths
		if source, ok := errors.AsType[*backup.SourceError](err); ok && slices.Contains(paths, source.Path) {
			failed = []string{source.Path}
		}
		j.fail(ctx, failed, err)
		paths = slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return slices.Contains(failed, path) })
	}
	return nil
}

func (j *backupJob) fail(ctx context.Context, paths []string, err error) {
	j.noteOutcome(ctx, paths, err)
	for _, path := range paths {
		j.result.FailedFolders = append(j.result.FailedFolders, api.Problem{Path: api.Text(path), Reason: api.Text(err.Error()), Cause: cause.Of(err)})
	}
}

func folderChoices(f settings.Folder) (backup.Choices, error) {
	choices := backup.Choices{OneFileSystem: f.OneFileSystem}
	for _, path := range f.ExcludeFiles {
		patterns, err := exclude.ReadFile(path)
		if err != nil {
			return choices, cause.Wrap(err, api.Reason{Code: api.ReasonExcludesUnreadable, Path: api.Text(f.Path)})
		}
		choices.Exclude = append(choices.Exclude, patterns...)
	}
	choices.Exclude = append(choices.Exclude, f.Exclude...)
	return choices, nil
}

// ofAny returns the snapshots that have any of the folders.
func ofAny(snapshots []catalog.Snapshot, folders []settings.Folder) []catalog.Snapshot {
	return slices.DeleteFunc(slices.Clone(snapshots), func(s catalog.Snapshot) bool {
		return !slices.ContainsFunc(folders, func(f settings.Folder) bool { return covers(s, f.Path) })
	})
}

// retain forgets what the configured folders' policies do not keep, and returns how many.
func (j *backupJob) retain(ctx context.Context) (int, error) {
	j.deciding.Lock()
	defer j.deciding.Unlock()
	history, err := j.history()
	if err != nil {
		return 0, err
	}
	policyOf, err := retainer{j.Device}.configured()
	if err != nil {
		return 0, err
	}
	dropped, _, err := retainer{j.Device}.decide(ctx, ofAny(keptBy(history, j.keys.ID()), j.Settings().Folders), policyOf)
	if err != nil {
		return 0, err
	}
	return len(dropped), j.drop(dropped)
}

// Folders lists the configured folders, with when each was and will be backed up.
func (d *Device) Folders() ([]api.Folder, error) {
	history, err := d.history()
	if err != nil {
		return nil, err
	}
	now, configured := time.Now(), d.Settings().Folders
	firstSeen := map[string]time.Time{}
	d.remember(func(c *journal.Contents) {
		for _, f := range configured {
			if firstSeen[f.Path] = c.FirstSeen[f.Path]; firstSeen[f.Path].IsZero() {
				firstSeen[f.Path] = now
			}
		}
		c.FirstSeen = firstSeen
	})
	folders, failures := DescribeFolders(configured), d.journal.Read().Failures
	for i, f := range configured {
		folders[i].Failure, folders[i].FailureCode = failures[f.Path].Message, failures[f.Path].Code
		folders[i].FailureCause = failureCause(failures[f.Path])
		// A forgotten snapshot counts for the schedule, or forgetting it would bring on
		// another at once. It does not count as a backup.
		var lastRun time.Time
		since := firstSeen[f.Path]
		for _, s := range history.Snapshots {
			if s.Device != d.keys.ID() || !covers(s, f.Path) {
				continue
			}
			if lastRun = s.Time(); !s.Forgotten() {
				folders[i].LastBackup, since = lastRun, lastRun
			}
		}
		folders[i].NextBackup, folders[i].Overdue = f.Schedule.Next(lastRun, now), f.Schedule.Overdue(since, now)
	}
	return folders, nil
}

// DescribeFolders is Folders for a home that is not set up yet.
func DescribeFolders(configured []settings.Folder) []api.Folder {
	folders := make([]api.Folder, len(configured))
	for i, f := range configured {
		folders[i] = api.Folder{Path: api.Text(f.Path), Exclude: append([]string{}, f.Exclude...), ExcludeFiles: api.Texts(f.ExcludeFiles),
			Schedule: f.Schedule.Text, Keep: f.Kept(), Unshared: f.Unshared, OneFileSystem: f.OneFileSystem, Before: f.Before, After: f.After}
	}
	return folders
}

// Due returns the folders to back up now, in whole groups, and when the next of
// the others is due. held says until when a folder that has just failed is left alone.
func (d *Device) Due(held map[string]time.Time) (due []settings.Folder, next time.Time, err error) {
	folders, err := d.Folders()
	times, now := map[string]time.Time{}, time.Now()
	for _, f := range folders {
		if at := f.NextBackup; !at.IsZero() {
			if times[string(f.Path)] = at; held[string(f.Path)].After(at) {
				times[string(f.Path)] = held[string(f.Path)]
			}
		}
	}
	for _, group := range groups(d.Settings().Folders) {
		isDue := false
		for _, f := range group {
			at, scheduled := times[f.Path]
			if isDue = isDue || scheduled && !at.After(now); scheduled && at.After(now) && (next.IsZero() || at.Before(next)) {
				next = at
			}
		}
		if isDue {
			due = append(due, group...)
		}
	}
	return due, next, err
}
