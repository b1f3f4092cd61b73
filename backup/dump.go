package backup

import (
	"archive/tar"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"kith/backup/internal/listing"
)

// WriteTar writes the entry at path, and all inside it, as a tar archive whose
// names start at that entry's name. It stops at the first thing it cannot read.
func (s *Snapshot) WriteTar(ctx context.Context, w io.Writer, path string) error {
	top, err := s.Stat(ctx, path)
	if err != nil {
		return err
	}
	chosen, err := s.choose([]string{top.Path}, nil)
	if err != nil {
		return err
	}
	scan := func(ctx context.Context, visit func(*listing.Entry) error) error {
		return s.scan(ctx, chosen, func(e *listing.Entry) error {
			if listing.Inside(top.Path, e.Path) {
				return nil
			}
			return visit(e)
		}, func(gap *listing.GapError) error { return gap })
	}
	archive, links := tar.NewWriter(w), map[linkGroup]string{}
	begin := func(e *listing.Entry) (bool, error) {
		header := tarHeader(e, e.Path[len(top.Path)-len(top.Name()):])
		if e.Is(listing.Linked) {
			if first, ok := links[linkGroupOf(e)]; ok {
				header.Typeflag, header.Linkname, header.Size = tar.TypeLink, first, 0
			} else {
				links[linkGroupOf(e)] = header.Name
			}
		}
		return header.Size > 0, archive.WriteHeader(header)
	}
	err = s.stream(ctx, scan, begin, func(b []byte) error {
		_, err := archive.Write(b)
		return err
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

var tarTypes = [...]byte{
	listing.Folder: tar.TypeDir, listing.File: tar.TypeReg, listing.Symlink: tar.TypeSymlink,
	listing.FIFO: tar.TypeFifo, listing.CharDevice: tar.TypeChar, listing.BlockDevice: tar.TypeBlock,
}

// attributeEscapes are GNU tar's, since a PAX key ends at the first "=".
var attributeEscapes = strings.NewReplacer("%", "%25", "=", "%3D")

func tarHeader(e *listing.Entry, name string) *tar.Header {
	header := &tar.Header{
		Format: tar.FormatPAX, Typeflag: tarTypes[e.Kind], Name: name, Linkname: e.Target, Size: e.Size,
		Mode: int64(e.Mode), Uid: int(e.UID), Gid: int(e.GID), ModTime: time.Unix(e.ModTime.Sec, int64(e.ModTime.Nsec)),
		Devmajor: int64(e.Major), Devminor: int64(e.Minor), PAXRecords: map[string]string{},
	}
	if e.Kind == listing.Folder {
		header.Name += "/"
	}
	for _, a := range e.Attributes {
		header.PAXRecords["SCHILY.xattr."+attributeEscapes.Replace(a.Name)] = a.Value
	}
	return header
}

// A step of a stream is the start of an entry, or a piece of its content.
type step struct {
	entry *listing.Entry
	piece piece
}

// stream passes entries and their content on in order, fetching ahead. It calls
// scan twice. begin says whether it wants the entry's content.
func (s *Snapshot) stream(ctx context.Context, scan func(context.Context, func(*listing.Entry) error) error,
	begin func(*listing.Entry) (bool, error), write func([]byte) error,
) error {
	prefetch := newPrefetcher(s.from)
	defer prefetch.running.Wait()
	if err := scan(ctx, func(e *listing.Entry) error { prefetch.expect(e); return nil }); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	steps := make(chan step, 16<<10)
	group.Go(func() error {
		defer close(steps)
		return scan(ctx, func(e *listing.Entry) error { return s.requestSteps(ctx, prefetch, e, steps) })
	})
	group.Go(func() (err error) {
		var current *listing.Entry
		var wanted bool
		for next := range steps {
			if next.entry != nil {
				current = next.entry
				wanted, err = begin(current)
			} else if wanted {
				var data []byte
				if data, err = next.piece.wait(); err == nil {
					err = expand(ctx, next.piece.extent.Length, data, write)
				}
			}
			if err != nil {
				return Problem{current.Path, err}
			}
			prefetch.release(next.piece)
		}
		return nil
	})
	return group.Wait()
}

func (s *Snapshot) requestSteps(ctx context.Context, prefetch *prefetcher, e *listing.Entry, steps chan<- step) error {
	defer prefetch.pass(e)
	if err := sendOrStop(ctx, steps, step{entry: e}); err != nil {
		return err
	}
	err := s.listings.Extents(ctx, e.Extents, func(offset int64, x listing.Extent) error {
		if x.Level > 0 {
			return nil
		}
		piece, err := prefetch.request(ctx, offset, x)
		if err != nil {
			return err
		}
		return sendOrStop(ctx, steps, step{piece: piece})
	})
	if err != nil {
		return fmt.Errorf("%q: %w", e.Path, err)
	}
	return nil
}
