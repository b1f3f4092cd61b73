package backup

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

// mostlyDead reports whether a bundle is unused, or worth leaving. Leaving costs
// space for as long as older snapshots are kept, so it has to promise much more.
func (b bundleUsage) mostlyDead() bool {
	return b.live == 0 || b.live*4 < b.size && b.size-b.live >= 16<<10
}

// rebundle returns a snapshot like root, with the files of mostly dead bundles
// bundled afresh. Which those are is known only once the walk has ended, so this
// is a second pass, over the new listing. Doing it in the same backup lets the
// next one find nothing to change.
func (s *saver) rebundle(ctx context.Context, root Root, used usage) (Root, error) {
	needed := false
	for _, b := range used {
		needed = needed || b.mostlyDead()
	}
	if !needed {
		return root, nil
	}
	before := make([]listing.Source, len(s.sources))
	for i, source := range s.sources {
		before[i] = source.Source
	}
	p := s.newPipeline()
	p.live = used
	tidy, err := p.run(ctx, func(ctx context.Context, p *pipeline) error { return s.feedAgain(ctx, p, root) })
	if errors.As(err, new(unreadableError)) && ctx.Err() == nil {
		// The snapshot is whole as it is. It may just have left for other machines.
		for i, source := range s.sources {
			source.Source = before[i]
		}
		return root, nil
	}
	return tidy, err
}

type unreadableError struct{ error }

func (s *saver) feedAgain(ctx context.Context, p *pipeline, root Root) error {
	head, err := s.reader.Head(ctx, root.head)
	if err != nil {
		return unreadableError{err}
	}
	cursor := s.reader.Cursor(ctx, head)
	defer cursor.Close()
	anywhere, sources := newHeldFolder(disk.Anywhere()), s.sources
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
		if e.Is(listing.Bundled) && p.live[e.Extents[0].Ref.ID].mostlyDead() {
			it.folder, it.name = anywhere, filepath.Join(it.source.real, filepath.FromSlash(e.Path[len(it.source.Path):]))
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
