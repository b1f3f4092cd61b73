package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/exclude"
)

// BackupFolders backs up configured folders and applies their retention. A folder
// that fails does not hold up the others; it is an error only if all do.
func (b *Backups) BackupFolders(ctx context.Context, req api.BackupRequest, folders []settings.Folder, report Reporter) (api.BackupResult, error) {
	return b.runBackup(ctx, req, report, func(ctx context.Context, j *backupJob) error {
		for round := folders; len(round) > 0; {
			unfinished, err := j.backUpOnce(ctx, round)
			if err == nil && len(unfinished) > 0 {
				err = j.sendParts(ctx)
				unfinished = j.withFoldersDue(unfinished)
			}
			if err != nil {
				return err
			}
			round = unfinished
		}
		if failed := j.result.FailedFolders; !j.savedFolder && len(failed) >= len(folders) {
			var errs []error
			for _, f := range failed {
				errs = append(errs, &api.Error{Code: api.Failed, Message: f.Reason, Cause: f.Cause})
			}
			return errors.Join(errs...)
		}
		return nil
	})
}

// backUpOnce takes a snapshot of each group of the folders. It returns those whose snapshot is only a part.
func (j *backupJob) backUpOnce(ctx context.Context, folders []settings.Folder) (unfinished []settings.Folder, err error) {
	free, err := j.withoutHeld(folders)
	if err != nil {
		return nil, err
	}
	for _, group := range groups(free) {
		if saved := j.backUpGroup(ctx, group); j.madePart {
			unfinished = append(unfinished, saved...)
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return unfinished, nil
}

// withoutHeld reports the folders that must not be backed up now as failed, and returns the others.
// The journal gets no failure for them, as the status gives the reason already.
func (j *backupJob) withoutHeld(folders []settings.Folder) (free []settings.Folder, err error) {
	holds, err := j.inherited.holds()
	for _, f := range folders {
		if why, held := holds[f.Path]; held {
			j.result.FailedFolders = append(j.result.FailedFolders, problemAt(f.Path, why))
			continue
		}
		if f.Options.CommandsOff {
			f.Options.After = ""
		}
		free = append(free, f)
	}
	return free, err
}

// backUpGroup returns the folders that it has saved.
func (j *backupJob) backUpGroup(ctx context.Context, group []settings.Folder) []settings.Folder {
	options := backup.SaveOptions{Choices: map[string]backup.Choices{}}
	var ready, prepared []settings.Folder
	for _, f := range group {
		choices, err := folderChoices(f)
		if err == nil && !j.req.DryRun {
			prepared = append(prepared, f)
			err = runHook(ctx, "before", f.Options.Before, f.Path, "")
		}
		if err != nil {
			j.fail(ctx, []string{f.Path}, err)
			continue
		}
		ready = append(ready, f)
		options.Choices[f.Path] = choices
	}
	saved := j.saveGroup(ctx, options, pathsOf(ready))
	for _, f := range prepared {
		outcome := "failed"
		if slices.Contains(saved, f.Path) {
			outcome = "ok"
		}
		// The "after" hook undoes what "before" did, so it runs even after an interruption.
		if err := runHook(context.WithoutCancel(ctx), "after", f.Options.After, f.Path, outcome); err != nil {
			j.report.warn(*cause.Of(err))
		}
	}
	j.savedFolder = j.savedFolder || len(saved) > 0
	return slices.DeleteFunc(ready, func(f settings.Folder) bool { return !slices.Contains(saved, f.Path) })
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
	choices := backup.Choices{OneFileSystem: f.Options.OneFileSystem}
	for _, path := range api.Strings(f.Options.ExcludeFiles) {
		patterns, err := exclude.ReadFile(path)
		if err != nil {
			return choices, cause.Wrap(err, api.Reason{Code: api.ReasonExcludesUnreadable, Path: api.Text(f.Path)})
		}
		choices.Exclude = append(choices.Exclude, patterns...)
	}
	choices.Exclude = append(choices.Exclude, f.Options.Exclude...)
	return choices, nil
}

// retain forgets what the configured folders' policies do not keep, and returns how many.
func (j *backupJob) retain(ctx context.Context) (int, error) {
	j.deciding.Lock()
	defer j.deciding.Unlock()
	history, err := j.history.local()
	if err != nil {
		return 0, err
	}
	dropped, _, err := j.retainer.decideConfigured(ctx, keptBy(history, j.keys.ID()))
	if err != nil {
		return 0, err
	}
	return len(dropped), j.releaser.drop(dropped)
}
