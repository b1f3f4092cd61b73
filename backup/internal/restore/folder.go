package restore

import (
	"context"
	"errors"
	"io/fs"
	"sync/atomic"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// A targetFolder is a folder that is being filled. The last holder to release
// it gives it its metadata, which any later change inside it would spoil.
type targetFolder struct {
	*disk.Folder // nil if err is set, or if a dry run would make it
	parent       *targetFolder
	name, path   string // on the disk, and in the snapshot
	err          error
	fresh        bool // made by this restore, so nothing in it is in the way
	passesOnACL  bool // what is made in it inherits an ACL
	volume       uint64
	holders      atomic.Int32
	stopped      atomic.Bool // the restore ended before all of its entries were done

	metadata     *listing.Entry // to set at the end, if any
	ours         bool           // a restore made it, so any ACL that it inherited has to go
	originalMode *uint32        // to put back, if the restore had to make the folder writable

	taken map[uint64]string // for the planner: the names so far, by a hash of their folded form, with "/" between those that fold alike
}

func (f *targetFolder) open(in *disk.Folder, name string) (err error) {
	if f.Folder, err = in.Folder(name); err != nil {
		return err
	}
	var stat listing.Entry
	if err := f.Stat(".", &stat); err == nil {
		f.volume = stat.Volume
	}
	f.passesOnACL = f.PassesOnACL()
	return nil
}

// enter makes or opens the folder for an entry. It never passes through a link.
func (r *restorer) enter(parent *targetFolder, name string, e *listing.Entry) *targetFolder {
	f := &targetFolder{parent: parent, name: name, path: e.Path, err: parent.err}
	f.holders.Store(1)
	if f.err != nil {
		return f
	}
	var stat listing.Entry
	err := fs.ErrNotExist
	if !parent.fresh {
		err = parent.Stat(name, &stat)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		f.err = r.makeFolder(f, e)
	case err != nil:
		f.err = err
	case stat.Kind == listing.Folder:
		f.err = r.reuseFolder(f, e, &stat)
	case !r.mayOverwrite(&stat):
		f.err = ErrDiffers
	default:
		if !r.options.DryRun {
			f.err = parent.Remove(name)
		}
		if f.err == nil {
			f.err = r.makeFolder(f, e)
		}
	}
	return f
}

func (r *restorer) makeFolder(f *targetFolder, e *listing.Entry) error {
	f.fresh = true
	if r.options.DryRun {
		return nil
	}
	mode := e.Mode
	if !e.Is(listing.Implied) {
		mode = disk.UnfinishedMode
		f.metadata = e
		f.ours = true
	}
	if err := f.parent.Make(f.name, &listing.Entry{Kind: listing.Folder, Mode: mode}); err != nil {
		return err
	}
	return f.open(f.parent.Folder, f.name)
}

// reuseFolder opens a folder that was there. Unless it is unfinished or may be
// overwritten, its mode, owner and attributes stay as its user left them.
func (r *restorer) reuseFolder(f *targetFolder, e, stat *listing.Entry) error {
	if r.options.DryRun {
		return f.open(f.parent.Folder, f.name)
	}
	f.ours = stat.Mode&0o1777 == disk.UnfinishedMode
	switch {
	case e.Is(listing.Implied):
	case f.ours || r.options.Overwrite:
		f.metadata = e
	case stat.Mode == e.Mode:
		stat.ModTime = e.ModTime
		f.metadata = stat
	}
	if stat.Mode&0o700 != 0o700 && f.parent.Chmod(f.name, stat.Mode|0o700) == nil {
		f.originalMode = &stat.Mode
	}
	return f.open(f.parent.Folder, f.name)
}

func (f *targetFolder) hold() *targetFolder {
	f.holders.Add(1)
	return f
}

// release leaves the folder unfinished if the restore is ending early.
func (r *restorer) release(ctx context.Context, f *targetFolder) {
	if f.holders.Add(-1) > 0 || f.Folder == nil {
		return
	}
	if f.metadata != nil && ctx.Err() == nil && !f.stopped.Load() {
		r.lostMetadata.add(f.Set(".", f.metadata, f.ours && f.passesOnACL))
	} else if f.originalMode != nil && f.Chmod(".", *f.originalMode) != nil {
		r.lostMetadata.add(disk.Mode)
	}
	f.metadata = nil
	f.Close()
}

// reopen opens a folder that may have been released, one name at a time from the top.
func (f *targetFolder) reopen() (*disk.Folder, error) {
	if f.parent == nil {
		return f.Folder.Folder(".")
	}
	parent, err := f.parent.reopen()
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	return parent.Folder(f.name)
}
