package save

import (
	"context"
	"errors"
	"path/filepath"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/crypto"
)

// usage says how much of each bundle a listing refers to.
type usage map[crypto.ID]bundleUsage

type bundleUsage struct {
	size, live int64
	fresh      bool // stored while this listing was made
}

func (u usage) add(x listing.Extent, fresh bool) {
	b := u[x.Ref.ID]
	u[x.Ref.ID] = bundleUsage{int64(x.ChunkSize), b.live + x.Length, b.fresh || fresh}
}

// mostlyDead reports whether a bundle is unused, or so little used that its files should
// be bundled afresh. They are then stored twice for as long as older snapshots are kept,
// so the space that it frees in the end has to be much greater.
func (b bundleUsage) mostlyDead() bool {
	return b.live == 0 || b.live*4 < b.size && b.size-b.live >= 16<<10
}

// rebundle returns the head of a snapshot like the given one, with the files of
// mostly dead bundles bundled afresh. Which those are is known only once the walk has
// ended, so this is a second pass, over the new listing. Doing it in the same backup
// lets the next one find nothing to change.
func (s *saver) rebundle(ctx context.Context, head crypto.Ref, used usage) (crypto.Ref, error) {
	needed := false
	for _, b := range used {
		needed = needed || b.mostlyDead()
	}
	if !needed {
		return head, nil
	}
	before := make([]listing.Source, len(s.sources))
	for i, source := range s.sources {
		before[i] = source.Source
	}
	p := s.newPipeline()
	p.firstPass = used
	tidy, err := p.run(ctx, func(ctx context.Context, p *pipeline) error { return s.feedAgain(ctx, p, head) })
	if errors.As(err, new(unreadableError)) && ctx.Err() == nil {
		// The new listing may already be evicted to hosts. The snapshot is whole without a second pass.
		for i, source := range s.sources {
			source.Source = before[i]
		}
		return head, nil
	}
	return tidy, err
}

type unreadableError struct{ error }

func (s *saver) feedAgain(ctx context.Context, p *pipeline, ref crypto.Ref) error {
	head, err := s.reader.Head(ctx, ref)
	if err != nil {
		return unreadableError{err}
	}
	cursor := s.reader.Cursor(ctx, head)
	defer cursor.Close()
	anywhere := newHeldFolder(disk.Anywhere())
	sources := s.sources
	for {
		e, err := cursor.Next("")
		if err != nil {
			return unreadableError{err}
		}
		if e == nil {
			return nil
		}
		for len(sources) > 1 && listing.Compare(e.Path, sources[1].Path) >= 0 {
			sources = sources[1:]
		}
		it := item{Entry: *e, source: sources[0]}
		if e.Is(listing.Bundled) && p.firstPass[e.Extents[0].Ref.ID].mostlyDead() {
			it.folder = anywhere
			it.name = filepath.Join(it.source.real, filepath.FromSlash(e.Path[len(it.source.Path):]))
		}
		if err := p.add(ctx, it); err != nil {
			return err
		}
	}
}

// readAgain gets a listed file's content from the disk. Unless that is exactly
// what the listing says, the file stays in its old bundle.
func (r *fileReader) readAgain(b *batch, it *item) {
	if !it.stillFile(new(listing.Entry)) {
		return
	}
	file, err := it.folder.Open(it.name)
	if err != nil {
		return
	}
	defer file.Close()
	attempt := item{Entry: it.Entry}
	if r.readSmall(b, &attempt, file) == nil && attempt.Size == it.Size && attempt.Fingerprint == it.Fingerprint {
		it.content, it.endsBundle = attempt.content, attempt.endsBundle
	}
}
