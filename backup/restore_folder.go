package backup

import (
	"context"
	"errors"
	"io/fs"
	"sync/atomic"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// unfinished is the mode of a folder that is still being restored. It keeps
// other users out, and tells a rerun that the folder is one of its own.
const unfinished = 0o1700

// A targetFolder is a folder that is being filled. The last holder to release
// it gives it its metadata, which any later change inside it would spoil.
type targetFolder struct {
	*disk.Folder // nil if err is set, or if a dry run would make it
	parent       *targetFolder
	name, path   string // on the disk, and in the snapshot
	err          error
	fresh        bool // made by this restore, so nothing in it is in the way
	bequeaths    bool // an ACL to what is made in it
	volume       uint64
	holders      atomic.Int32
	stopped      atomic.Bool // before all of its entries were done

	metadata *listing.Entry // to set at the end, if any
	ours     bool           // so any ACL that it inherited has to go
	relock   *uint32        // the mode that it had, if that kept its owner out

	taken map[uint64]string // the planner's: names so far, joined by "/" under a hash of their folded form
}

func (f *targetFolder) open(in *disk.Folder, name string) (err error) {
	if f.Folder, err = in.Folder(name); err != nil {
		return err
	}
	var look listing.Entry
	if err := f.Stat(".", &look); err == nil {
		f.volume = look.Volume
	}
	f.bequeaths = f.Bequeaths()
	return nil
}

// enter makes or opens the folder for an entry. It never passes through a link.
func (r *restorer) enter(parent *targetFolder, name string, e *listing.Entry) *targetFolder {
	f := &targetFolder{parent: parent, name: name, path: e.Path, err: parent.err}
	f.holders.Store(1)
	if f.err != nil {
		return f
	}
	var look listing.Entry
	err := fs.ErrNotExist
	if !parent.fresh {
		err = parent.Stat(name, &look)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		f.err = r.makeFolder(f, e)
	case err != nil:
		f.err = err
	case look.Kind == listing.Folder:
		f.err = r.reuseFolder(f, e, &look)
	case !r.options.Overwrite:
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
	if f.fresh = true; r.options.DryRun {
		return nil
	}
	mode := e.Mode
	if !e.Is(listing.Implied) {
		mode, f.metadata, f.ours = unfinished, e, true
	}
	if err := f.parent.Make(f.name, &listing.Entry{Kind: listing.Folder, Mode: mode}); err != nil {
		return err
	}
	return f.open(f.parent.Folder, f.name)
}

// reuseFolder opens a folder that was there. Unless it is unfinished or may be
// overwritten, its mode, owner and attributes stay as its user left them.
func (r *restorer) reuseFolder(f *targetFolder, e, look *listing.Entry) error {
	if r.options.DryRun {
		return f.open(f.parent.Folder, f.name)
	}
	switch f.ours = look.Mode&0o1777 == unfinished; {
	case e.Is(listing.Implied):
	case f.ours || r.options.Overwrite:
		f.metadata = e
	case look.Mode == e.Mode:
		look.ModTime = e.ModTime
		f.metadata = look
	}
	if look.Mode&0o700 != 0o700 && f.parent.Chmod(f.name, look.Mode|0o700) == nil {
		f.relock = &look.Mode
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
		r.lapses.add(f.Set(".", f.metadata, f.ours && f.bequeaths))
	} else if f.relock != nil && f.Chmod(".", *f.relock) != nil {
		r.lapses.add(disk.Mode)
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
