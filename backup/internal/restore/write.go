package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/backup/internal/prefetch"
	"kith/internal/fault"
)

// WorthResuming is how much of an interrupted file is left for a rerun to find.
const WorthResuming = 8 << 20

// worthWritingBack is the size of a write that the disk starts on at once, which leaves
// less for the sync at the end.
const worthWritingBack = 512 << 10

func fullError(err error) error {
	return fault.Mark(fault.TargetFull, fmt.Errorf("the target's disk is full: make room, and restore again to resume: %w", err))
}

// write does jobs until there are no more.
func (r *restorer) write(ctx context.Context, jobs <-chan *job) error {
	for j := range jobs {
		err := r.writeJob(ctx, j)
		if err != nil {
			j.folder.stopped.Store(true)
		}
		r.release(ctx, j.folder)
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) writeJob(ctx context.Context, j *job) error {
	for i := range j.tasks {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := entryWriter{restorer: r, task: &j.tasks[i], in: j.folder}
		err := w.write(ctx)
		switch {
		case disk.Full(err) && !w.sourceFailed:
			return fullError(err)
		case err != nil && ctx.Err() != nil:
			return ctx.Err()
		}
		w.discardPieces()
		r.meter.Bytes.Add(w.entry.Size - w.counted)
		w.linkFrom.finish(err)
		if errors.Is(err, errCannotMake) {
			r.lostMetadata.add(lostDevice)
			r.meter.Files.Add(1)
		} else {
			r.done(j.folder, w.task, err)
		}
		if w.sourceFailed {
			r.noteUnfinished(ctx, w.entry)
		}
	}
	return nil
}

// An entryWriter does one task.
type entryWriter struct {
	*restorer
	*task
	in           *targetFolder
	counted      int64 // bytes given to the meter
	sourceFailed bool
}

var errCannotMake = errors.New("only root may make a device")

func (w *entryWriter) write(ctx context.Context) (err error) {
	if w.compare {
		return w.compareFile(ctx)
	}
	scratch := ScratchName(w.head, w.name)
	switch linked, present := w.link(ctx, scratch); {
	case present:
		w.present.Add(1)
		return nil
	case linked:
	case w.entry.Kind == listing.File:
		err = w.writeFile(ctx, scratch)
	default:
		err = w.makeOther(scratch)
	}
	if err == nil {
		err = w.publish(scratch)
	}
	interrupted := ctx.Err() != nil || disk.Full(err)
	if err != nil && (!interrupted || w.domains == nil || w.counted+w.resume < WorthResuming) {
		_ = w.in.Remove(scratch) // It may never have been made.
	}
	return err
}

// makeScratch makes something under a scratch name, which an earlier run may have left.
func (w *entryWriter) makeScratch(scratch string, create func() error) error {
	err := create()
	if errors.Is(err, fs.ErrExist) && w.in.Remove(scratch) == nil {
		return create()
	}
	return err
}

func (w *entryWriter) publish(scratch string) error {
	err := w.in.Rename(scratch, w.name, w.replace)
	var stat listing.Entry
	switch {
	case err == nil:
		return nil
	case !w.replace && errors.Is(err, fs.ErrExist):
		return ErrDiffers
	case !w.replace || w.in.Stat(w.name, &stat) != nil || stat.Kind != listing.Folder:
		return err
	case w.in.Remove(w.name) != nil:
		return fault.New(fault.FolderInTheWay, "a folder that is not empty is in its place: move that away first")
	}
	return w.in.Rename(scratch, w.name, false)
}

// link makes a hard link to the file's first name. If it cannot, the caller writes a copy.
func (w *entryWriter) link(ctx context.Context, scratch string) (linked, present bool) {
	first := w.linkTo
	if first == nil {
		return false, false
	}
	// Jobs are taken in order, so some writer already has the first name.
	if _, err := parallel.Receive(ctx, first.done); err != nil || !first.ok {
		return false, false
	}
	if folder, err := first.folder.reopen(); err == nil {
		defer folder.Close()
		var theirs, ours listing.Entry
		if folder.Stat(first.name, &theirs) == nil && w.in.Stat(w.name, &ours) == nil && disk.IdentityOf(&theirs) == disk.IdentityOf(&ours) {
			return false, true
		}
		if w.makeScratch(scratch, func() error { return w.in.Link(scratch, folder, first.name) }) == nil {
			return true, false
		}
	}
	w.lostMetadata.add(lostLink)
	return false, false
}

func (w *entryWriter) makeOther(scratch string) error {
	err := w.makeScratch(scratch, func() error { return w.in.Make(scratch, w.entry) })
	if err == nil {
		w.lostMetadata.add(w.in.Set(scratch, w.entry, w.in.passesOnACL))
	} else if w.entry.Kind != listing.Symlink && disk.NotAllowed(err) {
		return errCannotMake
	}
	return err
}

func (w *entryWriter) writeFile(ctx context.Context, scratch string) (err error) {
	var file disk.File
	if w.resume > 0 {
		file, err = w.in.Reopen(scratch)
	} else {
		err = w.makeScratch(scratch, func() (err error) { file, err = w.in.Create(scratch); return err })
	}
	if err != nil {
		return err
	}
	if err = w.fill(ctx, file); err == nil {
		w.lostMetadata.add(w.in.SetFile(scratch, file, w.entry, w.in.passesOnACL))
	}
	// A power cut must not leave a name with neither its old content nor its new. A file's
	// later hard links may replace something too.
	if err == nil && (w.replace || w.options.Overwrite && w.linkFrom != nil) {
		err = file.Sync()
	}
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	return err
}

func (w *entryWriter) fill(ctx context.Context, file disk.File) error {
	if w.resume > 0 {
		if err := file.Truncate(w.resume); err != nil {
			return err
		}
	}
	if !w.entry.Is(listing.Sparse) {
		return w.content(ctx, func(offset, length int64, data []byte) error {
			return prefetch.Expand(ctx, length, data, func(b []byte) error {
				n, err := file.WriteAt(b, offset)
				if n >= worthWritingBack {
					file.StartWriteback(offset, int64(n))
				}
				offset += int64(n)
				return err
			})
		})
	}
	file.AllowHoles()
	err := w.content(ctx, func(offset, _ int64, data []byte) error { return writeSparse(file, offset, data) })
	if err != nil {
		return err
	}
	return file.Truncate(w.entry.Size)
}

// writeSparse leaves out the blocks of the file in which data has only zeros.
func writeSparse(file disk.File, offset int64, data []byte) error {
	const block = 4096
	start := 0 // of the run that is to be written
	for i := 0; i < len(data); {
		end := min(i+block-int((offset+int64(i))%block), len(data))
		if disk.AllZero(data[i:end]) {
			if _, err := file.WriteAt(data[start:i], offset+int64(start)); err != nil {
				return err
			}
			start = end
		}
		i = end
	}
	_, err := file.WriteAt(data[start:], offset+int64(start))
	return err
}

func (w *entryWriter) compareFile(ctx context.Context) error {
	file, err := w.in.Open(w.name)
	if err != nil {
		return &fault.Error{Kind: fault.ExistingUnreadable, Cause: err,
			Err: fmt.Errorf("cannot read what is already there, which --overwrite would replace: %w", err)}
	}
	defer file.Close()
	err = w.content(ctx, func(offset, length int64, data []byte) error {
		if data == nil {
			return matchZeros(ctx, file, offset, length)
		}
		return match(file, offset, data)
	})
	if err == nil {
		w.present.Add(1)
	}
	return err
}

// content passes each piece of the file to use, with nil data for zeros.
func (w *entryWriter) content(ctx context.Context, use func(offset, length int64, data []byte) error) error {
	take := func(p prefetch.Piece) error {
		data, err := p.Wait()
		w.sourceFailed = err != nil
		if err == nil {
			err = use(p.Offset, p.Extent.Length, data)
		}
		w.counted += p.Extent.Length
		w.meter.Bytes.Add(p.Extent.Length)
		return err
	}
	switch {
	case w.piece != nil:
		return take(*w.piece)
	case w.stream == nil:
		// Nothing was fetched ahead: the file is empty, or was to be a hard link.
		return w.snapshot.Read(ctx, w.entry, 0, w.entry.Size, use)
	}
	for p := range w.stream.pieces {
		err := take(p)
		w.fetcher.Release(p)
		if err != nil {
			return err
		}
	}
	w.sourceFailed = w.stream.err != nil
	return w.stream.err
}

// discardPieces gives back all of the budget that the task holds.
func (w *entryWriter) discardPieces() {
	if w.piece != nil {
		w.fetcher.Release(*w.piece)
		w.piece = nil
	}
	if w.stream != nil {
		w.stream.abandoned.Store(true)
		for p := range w.stream.pieces {
			w.fetcher.Release(p)
		}
	}
}
