package backup

import (
	"context"

	"kith/backup/internal/dedup"
	"kith/backup/internal/restore"
)

// RestoreOptions say what to restore, and where.
type RestoreOptions struct {
	// Target is the folder to restore into. It is made if it is missing.
	Target string
	// Include are patterns by the rules of gitignore, relative to the top of the
	// snapshot or to any source. The path that a file had on disk works too.
	Include []string
	// Paths are exact paths in the snapshot. With neither these nor Include,
	// everything is restored. A folder brings all that is inside it.
	Paths []string
	// Overwrite replaces what differs, but never a folder that has entries.
	Overwrite bool
	// DryRun only counts. It writes nothing and fetches nothing but listings.
	DryRun bool
	// Secrets, if set, let a rerun prove from the disk alone which files, and how
	// much of an interrupted one, are already right. Otherwise it fetches them.
	Secrets Secrets

	// Progress, if set, is called ten times a second and at the end, never concurrently.
	Progress func(Progress)
	// Changed, if set, is called in walk order for each file that is to be written.
	Changed func(path string, size int64)
}

// Restored describes a restore, in the snapshot's paths. All entries but folders count as files.
type Restored struct {
	// Files and Bytes count what is now in place. Present counts those of the
	// files that were there already.
	Files, Bytes, Present int64
	// Failed are the paths that are not in place, each with the Source's error,
	// ErrDiffers or the disk's.
	Failed Problems
	// Warnings are about what is in place all the same: a RenamedError,
	// ErrChanging, and first of all one summary of the metadata that could not be set.
	Warnings Problems
}

// A RenamedError says that the target could not hold an entry's name, or could
// not tell it from another.
type RenamedError struct{ Name string }

func (e RenamedError) Error() string { return restore.RenamedError(e).Error() }

// Restore writes a snapshot's files below a target folder, and nowhere else. A
// file appears under its name only when it is whole. What cannot be restored is
// reported in the result, and the rest goes on. An error means that the restore
// stopped early. Running it again resumes. Without one, what was restored outlasts a
// power cut, except on Windows.
func Restore(ctx context.Context, from Source, root Root, options RestoreOptions) (Restored, error) {
	result, err := restore.Run(ctx, from, root.head, restore.Options{
		Target: options.Target, Include: options.Include, Paths: options.Paths,
		Overwrite: options.Overwrite, DryRun: options.DryRun, Secrets: dedup.Secrets(options.Secrets),
		Progress: progressTo(options.Progress), Changed: options.Changed,
		Restore: restoreExtension(from),
	})
	return Restored{
		Files: result.Files, Bytes: result.Bytes, Present: result.Present,
		Failed: publicProblems(result.Failed), Warnings: publicProblems(result.Warnings),
	}, err
}
