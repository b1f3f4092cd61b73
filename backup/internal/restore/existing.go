package restore

import (
	"bytes"
	"context"
	"io"
	"slices"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// A verdict says whether what is on the disk has an entry's content.
type verdict int

const (
	different verdict = iota
	same
	unproven // until the content is fetched
)

func verdictOf(equal bool) verdict {
	if equal {
		return same
	}
	return different
}

// compareOnDisk fetches no data. It does not go by times, because a file that has rotted
// keeps its time, and is the very file that someone wants back.
func (r *restorer) compareOnDisk(ctx context.Context, in *disk.Folder, name string, stat, e *listing.Entry) verdict {
	switch {
	case stat.Kind != e.Kind || stat.Size != e.Size:
		return different
	case e.Kind == listing.Symlink:
		target, err := in.Readlink(name)
		return verdictOf(err == nil && target == e.Target)
	case e.Size == 0:
		return verdictOf(stat.Major == e.Major && stat.Minor == e.Minor)
	case r.domains != nil && r.provenBytes(ctx, in, name, e) == e.Size:
		return same
	case r.options.DryRun:
		return verdictOf(r.domains == nil && stat.ModTime == e.ModTime)
	}
	// A failed proof may only mean that the file was sealed in an earlier swarm.
	return unproven
}

// provenBytes returns how much of a file on the disk starts as e does.
func (r *restorer) provenBytes(ctx context.Context, in *disk.Folder, name string, e *listing.Entry) (proven int64) {
	file, err := in.Open(name)
	if err != nil {
		return 0
	}
	defer file.Close()
	var buf []byte
	// However this ends, what was proven up to then stands.
	_ = r.snapshot.Listings.Extents(ctx, e.Extents, func(offset int64, x listing.Extent) error {
		if x.Level > 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		if x.Zeros() {
			if err := matchZeros(ctx, file, offset, x.Length); err != nil {
				return err
			}
		} else {
			buf = slices.Grow(buf[:0], int(x.Length))[:x.Length]
			if n, _ := file.ReadAt(buf, offset); n < len(buf) || !r.proves(e, x, buf) {
				return ErrDiffers
			}
		}
		proven += x.Length
		return nil
	})
	return proven
}

func (r *restorer) proves(e *listing.Entry, x listing.Extent, content []byte) bool {
	if e.Is(listing.Bundled) {
		fingerprint, _ := r.domains.Fingerprint(e, content)
		return fingerprint == e.Fingerprint
	}
	return r.domains.Of(e).Prepare(content).Key() == x.Ref.Key
}

// resumable returns how much an interrupted restore left in a scratch file. A
// file that others could hold open, or reach by another name, is not trusted.
func (r *restorer) resumable(ctx context.Context, in *disk.Folder, scratch string, e *listing.Entry) int64 {
	var stat listing.Entry
	uid, _ := disk.CurrentUser()
	if r.domains == nil || in.Stat(scratch, &stat) != nil || stat.Kind != listing.File || stat.Is(listing.Linked) || stat.UID != uid {
		return 0
	}
	return min(r.provenBytes(ctx, in, scratch, e), e.Size)
}

// sameMetadata ignores owners unless they can be set.
func sameMetadata(in *disk.Folder, name string, stat, e *listing.Entry) bool {
	uid, _ := disk.CurrentUser()
	if stat.ModTime != e.ModTime || stat.Mode != e.Mode && e.Kind != listing.Symlink || uid == 0 && (stat.UID != e.UID || stat.GID != e.GID) {
		return false
	}
	attributes, err := in.Attributes(name)
	return err == nil && slices.Equal(attributes, e.Attributes)
}

// match returns ErrDiffers unless the file holds want at offset.
func match(file disk.File, offset int64, want []byte) error {
	got := make([]byte, len(want))
	n, err := file.ReadAt(got, offset)
	if err != nil && err != io.EOF { //nolint:errorlint // ReadAt returns the bare value.
		return err
	}
	if !bytes.Equal(got[:n], want) {
		return ErrDiffers
	}
	return nil
}

var manyZeros [256 << 10]byte

func matchZeros(ctx context.Context, file disk.File, offset, length int64) error {
	for end := offset + length; offset < end; {
		// The last byte is always read, in case the file ends early.
		offset = min(file.NextData(offset), end-1)
		n := min(end-offset, int64(len(manyZeros)))
		if err := match(file, offset, manyZeros[:n]); err != nil {
			return err
		}
		offset += n
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}
