package restore

import (
	"context"
	"errors"
	"slices"
	"time"

	"kith/backup/internal/browse"
	"kith/backup/internal/listing"
)

// This file applies the options of backupext.Restore, where each is described.

// scan visits the chosen entries that are to be restored, each with the owner that it is to get.
func (r *restorer) scan(ctx context.Context, chosen *browse.Choice, visit func(*listing.Entry) error, gap func(*listing.GapError) error) error {
	folder := r.options.Folder
	return r.snapshot.Scan(ctx, chosen, func(e *listing.Entry) error {
		holds := func(path string) bool { return e.Path == path || listing.Inside(e.Path, path) }
		if folder != "" && !holds(folder) || slices.ContainsFunc(r.options.Skip, holds) {
			return nil
		}
		return visit(r.withNewOwner(e))
	}, gap)
}

func (r *restorer) withNewOwner(e *listing.Entry) *listing.Entry {
	const setUserID, setGroupID = 0o4000, 0o2000
	if r.options.Owner == nil {
		return e
	}
	uid, gid := r.options.Owner(e.UID, e.GID)
	if uid == e.UID && gid == e.GID {
		return e
	}
	changed := *e
	changed.UID = uid
	changed.GID = gid
	if e.Kind != listing.Folder { // A set-ID program must not come to run as someone else.
		changed.Mode &^= setUserID | setGroupID
	}
	return &changed
}

// mayOverwrite reports whether what is on the disk may be replaced. It goes by the change
// time as well, because a file that is moved or unpacked into place keeps its own time.
func (r *restorer) mayOverwrite(stat *listing.Entry) bool {
	since := r.options.SpareSince
	recent := func(t listing.Time) bool { return !time.Unix(t.Sec, int64(t.Nsec)).Before(since) }
	return r.options.Overwrite && (since.IsZero() || !recent(stat.ChangeTime) && !recent(stat.ModTime))
}

// fail records that an entry, which is no folder, is not in place. name is what it was to be called in its folder.
func (r *restorer) fail(in *targetFolder, name string, e *listing.Entry, err error) {
	if r.options.Differs == nil || in.err != nil || !errors.Is(err, ErrDiffers) {
		r.failed.Add(e.Path, err)
		return
	}
	var stat listing.Entry
	empty := in.Stat(name, &stat) == nil && stat.Kind == listing.File && stat.Size == 0
	r.options.Differs(e.Path, empty)
}

// noteUnfinished names the data chunks of a file that could not be fetched whole.
func (r *restorer) noteUnfinished(ctx context.Context, e *listing.Entry) {
	if r.options.Unfinished == nil {
		return
	}
	// The file has failed already, so a list of its chunks that cannot be read adds nothing.
	_ = r.snapshot.Listings.Extents(ctx, e.Extents, func(_ int64, x listing.Extent) error {
		if x.Level == 0 && !x.Zeros() {
			r.options.Unfinished(x.Ref.ID)
		}
		return ctx.Err()
	})
}
