package backup

import (
	"context"
	"io"
	"sync/atomic"

	"kith/backup/internal/index"
	"kith/backup/internal/listing"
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

// A saver is the state of one Save.
type saver struct {
	options *SaveOptions
	space   Space
	reader  *listing.Reader
	sources []*source
	parents *parents
	sealing *sealing

	meter                meter
	readFiles, readBytes atomic.Int64
	skipped, warnings    problemLog
}

// Save backs up the sources into space. A path that cannot be read is reported
// in the result. An error means that there is no snapshot.
func Save(ctx context.Context, space Space, options SaveOptions) (Saved, error) {
	s := &saver{options: &options, space: space, reader: listing.NewReader(space, 1<<20)}
	var err error
	if s.sources, err = findSources(&options, &s.warnings); err != nil {
		return Saved{}, err
	}
	for _, source := range s.sources {
		if source.selection, err = newSelection(&options, source); err != nil {
			return Saved{}, err
		}
	}
	s.parents = findParents(ctx, s.reader, options.Parents, s.sources, &s.warnings)

	stopEstimate, stopWatching := s.estimate(ctx), s.meter.watch(options.Progress)
	var root Root
	if options.DryRun {
		err = s.count(ctx)
	} else {
		root, err = s.save(ctx)
	}
	stopEstimate()
	saved := Saved{Root: root, ReadFiles: s.readFiles.Load(), ReadBytes: s.readBytes.Load()}
	for _, source := range s.sources {
		saved.Files += source.Files
		saved.Bytes += source.Bytes
	}
	if err == nil {
		s.meter.files.Store(saved.Files)
		s.meter.bytes.Store(saved.Bytes)
		s.meter.setTotals(saved.Files, saved.Bytes)
	}
	stopWatching()
	if err != nil {
		return Saved{}, err
	}
	saved.Skipped, saved.Warnings = s.skipped.result(), s.warnings.result()
	return saved, nil
}

func (s *saver) save(ctx context.Context) (root Root, err error) {
	known := index.Open(s.options.Index)
	defer func() { known.Close(err == nil) }()
	if s.sealing, err = newSealing(s.space, s.options.Secrets, known); err != nil {
		return Root{}, err
	}
	if !known.Complete() {
		s.parents.fill(ctx, known)
	}
	first := s.newPipeline()
	if root, err = first.run(ctx, s.feed); err != nil {
		return Root{}, err
	}
	return s.rebundle(ctx, root, first.usage)
}
