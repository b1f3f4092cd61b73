package save

import (
	"context"
	"fmt"
	"time"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/internal/fault"
)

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
		if again := s.options.Extension.ReadAgain; same && again != nil && e.Size < SmallFile && again(name) {
			same = false
		}
		if same {
			var err error
			if same, err = keeper.keepAll(ctx, old.Extents); err != nil {
				return err
			}
		}
		if same {
			it.Entry = *old
			it.Path = e.Path
			it.Volume = e.Volume
			s.meter.Bytes.Add(e.Size)
			return p.add(ctx, it)
		}
		if old != nil && old.Is(listing.Bundled) {
			it.before = &placed{old.Fingerprint, old.Extents[0]}
		}
		it.folder, it.name = in, name
		it.isNew = old == nil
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
	e.UID, e.GID = disk.CurrentUser()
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
		return &SourceError{source.Origin, &fault.Error{Kind: fault.SourceEmptied, Path: source.Origin, Count: int(had),
			Err: fmt.Errorf("%q had %d files, and now has none to be read: %w", source.Origin, had, ErrEmptySource)}}
	}
	return nil
}
