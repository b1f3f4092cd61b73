package backup

import (
	"context"
	"io"

	"kith/backup/internal/dedup"
	"kith/backup/internal/save"
)

// SaveOptions say what to back up.
type SaveOptions struct {
	// Paths are the absolute paths of the sources. A source that is a symbolic
	// link is followed. Links inside a source are not.
	Paths []string
	// Stream, in place of Paths, is saved as one file called StreamName.
	Stream     io.Reader
	StreamName string

	Secrets Secrets
	// Unshared seals everything under the owner's secret. UnsharedPaths does so
	// for those paths and all inside them, wherever they lie in or above a source.
	Unshared      bool
	UnsharedPaths []string

	// Parents are earlier snapshots, newest first, in which to find unchanged
	// files. If one is unreadable, the files are read again.
	Parents []Root
	// Index is the path of a cache by which moved and repeated content is found.
	// It is made if missing and rebuilt if damaged. It may be "".
	Index string

	// LeaveOut are paths never to save, such as kith's home.
	LeaveOut []string
	// Exclude are patterns by the rules of gitignore, relative to each source.
	// One that starts with a source's absolute path is anchored at that source.
	Exclude []string
	// OneFileSystem saves the mount points inside a source as empty folders.
	OneFileSystem bool
	// Choices add to Exclude and OneFileSystem for single sources, by their path.
	Choices map[string]Choices
	// AllowEmpty accepts a source that is missing, or empty where it had files.
	AllowEmpty bool
	// DryRun only counts. It reads no file, keeps and puts nothing, and gives no Root.
	DryRun bool

	// Progress, if set, is called ten times a second and at the end, never concurrently.
	Progress func(Progress)
	// Changed, if set, is called in walk order for each file that has to be read.
	Changed func(path string, size int64)
}

// Choices say what to leave out of one source, as SaveOptions do for all.
type Choices struct {
	Exclude       []string
	OneFileSystem bool
}

// Saved describes a new snapshot. All entries but folders count as files.
type Saved struct {
	Root         Root
	Files, Bytes int64
	// ReadFiles and ReadBytes count the files that were new or changed.
	ReadFiles, ReadBytes int64
	// Skipped are paths on disk that are missing from the snapshot, or whose entries are.
	Skipped Problems
	// Warnings are about what was saved all the same, such as ErrChanging.
	Warnings Problems
}

// A SourceError is a Save's failure that is the fault of one source alone.
type SourceError struct {
	Path string
	Err  error
}

func (e *SourceError) Error() string { return e.Err.Error() }

func (e *SourceError) Unwrap() error { return e.Err }

// Save backs up the sources into space. A path that cannot be read is reported
// in the result. An error means that there is no snapshot.
func Save(ctx context.Context, space Space, options SaveOptions) (Saved, error) {
	choices := make(map[string]save.Choices, len(options.Choices))
	for path, c := range options.Choices {
		choices[path] = save.Choices(c)
	}
	result, err := save.Run(ctx, space, save.Options{
		Paths: options.Paths, Stream: options.Stream, StreamName: options.StreamName,
		Secrets: dedup.Secrets(options.Secrets), Unshared: options.Unshared, UnsharedPaths: options.UnsharedPaths,
		Parents: headsOf(options.Parents), Index: options.Index,
		LeaveOut: options.LeaveOut, Exclude: options.Exclude, OneFileSystem: options.OneFileSystem, Choices: choices,
		AllowEmpty: options.AllowEmpty, DryRun: options.DryRun,
		Progress: progressTo(options.Progress), Changed: options.Changed,
		Extension: saveExtension(space),
	})
	if err != nil {
		return Saved{}, publicError(err)
	}
	return Saved{
		Root: Root{result.Head}, Files: result.Files, Bytes: result.Bytes,
		ReadFiles: result.ReadFiles, ReadBytes: result.ReadBytes,
		Skipped: publicProblems(result.Skipped), Warnings: publicProblems(result.Warnings),
	}, nil
}
