package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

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

// feed gives the pipeline every entry of the snapshot.
func (s *saver) feed(ctx context.Context, p *pipeline) error {
	previous := ""
	for _, source := range s.sources {
		for i, c := range []byte(source.Path) {
			if folder := source.Path[:i]; c == '/' && !listing.Inside(previous, folder) {
				implied := listing.Entry{Path: folder, Kind: listing.Folder, Flags: listing.Implied, Mode: 0o755}
				if err := p.add(ctx, item{Entry: implied, source: source}); err != nil {
					return err
				}
			}
		}
		previous = source.Path
		feed := s.feedSource
		if s.options.Stream != nil {
			feed = s.feedStream
		}
		if err := feed(ctx, p, source); err != nil {
			return err
		}
	}
	return nil
}

func (s *saver) feedSource(ctx context.Context, p *pipeline, source *source) error {
	earlier := s.parents.open(ctx, source)
	defer earlier.close()
	keeper := keeper{space: s.space, reader: s.reader}
	return s.walk(ctx, source, func(in *heldFolder, name string, e *listing.Entry) error {
		it := item{Entry: *e, source: source}
		if e.Kind != listing.File {
			return p.add(ctx, it)
		}
		old, same := earlier.find(e)
		if same {
			var err error
			if same, err = keeper.keepAll(ctx, old.Extents); err != nil {
				return err
			}
		}
		if same {
			it.Entry, it.Path, it.Volume = *old, e.Path, e.Volume
			s.meter.bytes.Add(e.Size)
			return p.add(ctx, it)
		}
		if old != nil && old.Is(listing.Bundled) {
			it.before = &placed{old.Fingerprint, old.Extents[0]}
		}
		it.folder, it.name = in, name
		s.noteChanged(source, e)
		return p.add(ctx, it)
	})
}

func (s *saver) noteChanged(source *source, e *listing.Entry) {
	s.readFiles.Add(1)
	s.readBytes.Add(e.Size)
	if s.options.Changed != nil {
		s.options.Changed(source.onDisk(e.Path), e.Size)
	}
}

func (s *saver) feedStream(ctx context.Context, p *pipeline, source *source) error {
	now := time.Now()
	e := listing.Entry{Path: source.Path, Kind: listing.File, Mode: 0o600, ModTime: listing.Time{Sec: now.Unix(), Nsec: uint32(now.Nanosecond())}}
	e.UID, e.GID = currentUser()
	if s.options.Unshared {
		e.Flags |= listing.Unshared
	}
	c := cutter{sealing: s.sealing, meter: &s.meter}
	if err := c.cutStream(ctx, &e, s.options.Stream); err != nil {
		return fmt.Errorf("back up %q: %w", source.Path, err)
	}
	if e.Size == 0 && !s.options.AllowEmpty && s.parents.latest(source).Bytes > 0 {
		return emptyStreamError(source.Path)
	}
	s.readFiles.Add(1)
	s.readBytes.Add(e.Size)
	return p.add(ctx, item{Entry: e, source: source})
}

type emptyStreamError string

func (e emptyStreamError) Error() string {
	return fmt.Sprintf("%q is empty, but was not before: did the program that writes it fail? To back it up as it is, use --allow-empty", string(e))
}

func (emptyStreamError) Unwrap() error { return ErrEmptySource }

// walk walks a source, and refuses it if its files have all gone.
func (s *saver) walk(ctx context.Context, source *source, visit func(*heldFolder, string, *listing.Entry) error) error {
	empty := true
	w := walker{source: source, skipped: &s.skipped, warnings: &s.warnings}
	w.visit = func(in *heldFolder, name string, e *listing.Entry) error {
		empty = empty && e.Kind == listing.Folder
		return visit(in, name, e)
	}
	if err := w.walk(ctx); err != nil {
		return err
	}
	if had := s.parents.latest(source).Files; empty && had > 0 && !s.options.AllowEmpty {
		return fmt.Errorf("%q had %d files, and now has none to be read: %w", source.Origin, had, ErrEmptySource)
	}
	return nil
}

// count is a dry run.
func (s *saver) count(ctx context.Context) error {
	if s.options.Stream != nil {
		return errors.New("a stream cannot be read twice, so it has no dry run")
	}
	for _, source := range s.sources {
		earlier := s.parents.open(ctx, source)
		err := s.walk(ctx, source, func(_ *heldFolder, _ string, e *listing.Entry) error {
			if e.Kind == listing.File {
				if _, same := earlier.find(e); !same {
					s.noteChanged(source, e)
				}
			}
			if e.Kind != listing.Folder {
				source.Files, source.Bytes = source.Files+1, source.Bytes+e.Size
				s.meter.files.Add(1)
				s.meter.bytes.Add(e.Size)
			}
			return nil
		})
		earlier.close()
		if err != nil {
			return err
		}
	}
	return nil
}

// estimate finds the totals for progress: from the parents, and by a scan
// alongside the backup for sources that have none.
func (s *saver) estimate(ctx context.Context) (stop func()) {
	if s.options.Progress == nil || s.options.Stream != nil || s.options.DryRun {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var scanning sync.WaitGroup
	scanning.Go(func() {
		var files, bytes int64
		for _, source := range s.sources {
			if latest := s.parents.latest(source); latest.Files > 0 {
				files, bytes = files+latest.Files, bytes+latest.Bytes
				continue
			}
			w := walker{source: source, skipped: new(problemLog), warnings: new(problemLog)}
			w.visit = func(_ *heldFolder, _ string, e *listing.Entry) error {
				if e.Kind != listing.Folder {
					files, bytes = files+1, bytes+e.Size
				}
				return nil
			}
			if w.walk(ctx) != nil {
				return
			}
		}
		s.meter.setTotals(files, bytes)
	})
	return func() {
		cancel()
		scanning.Wait()
	}
}
