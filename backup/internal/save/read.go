package save

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"time"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/backup/internal/report"
	"kith/internal/fault"
)

// A fileReader reads the files of one batch after another.
type fileReader struct {
	*pipeline
	cutter cutter
}

func (r *fileReader) readBatch(ctx context.Context, b *batch) error {
	for i := range b.items {
		it := &b.items[i]
		if it.folder == nil {
			continue
		}
		if r.firstPass != nil {
			r.readAgain(b, it)
			continue
		}
		if postpones := r.options.Extension.Postpones; postpones != nil && it.isNew && postpones(it.source.Origin) {
			it.dropped = true
			r.readFiles.Add(-1)
			r.readBytes.Add(-it.Size)
			continue
		}
		err := r.readFile(ctx, b, it)
		switch {
		case errors.As(err, new(spaceError)):
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, fs.ErrNotExist) && it.Path != it.source.Path:
			it.dropped = true
			r.warnings.Add(it.source.onDisk(it.Path), fault.New(fault.FileVanished, "it vanished before it could be read"))
		case err != nil:
			it.dropped = true
			r.skipped.Add(it.source.onDisk(it.Path), err)
		case r.isLeftOut(it):
			it.dropped = true
		case it.Is(listing.Changing):
			r.warnings.Add(it.source.onDisk(it.Path), report.ErrChanging)
		}
	}
	return nil
}

// isLeftOut reports whether a file that has been read is left out for its content.
func (r *fileReader) isLeftOut(it *item) bool {
	leaveOut := r.options.Extension.LeaveOut
	return leaveOut != nil && it.content != nil && leaveOut(it.source.onDisk(it.Path), it.content)
}

// readFile completes an item. A read counts if the file looks the same after it
// as before. Otherwise the file is looked at and read again.
func (r *fileReader) readFile(ctx context.Context, b *batch, it *item) error {
	tries := 3
	if it.Size > 64<<20 {
		tries = 2
	}
	stat := it.Entry
	statTime := b.sent
	for try := 1; ; try++ {
		if err := waitOutTick(ctx, &stat, statTime); err != nil {
			return err
		}
		attempt := item{Entry: stat}
		steady, err := r.readOnce(ctx, b, it, &attempt)
		if err == nil {
			it.Entry = attempt.Entry
			it.content = attempt.content
			it.endsBundle = attempt.endsBundle
		} else if try == 1 || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if steady {
			return nil
		}
		if try == tries || !it.stillFile(&stat) {
			it.Flags |= listing.Changing
			return nil
		}
		r.meter.Bytes.Add(-it.Size)
		stat.Flags |= it.Flags & listing.Unshared
		statTime = time.Now()
	}
}

// stillFile stats what has the item's name now, and reports whether that is a file.
func (it *item) stillFile(stat *listing.Entry) bool {
	return it.folder.Stat(it.name, stat) == nil && stat.Kind == listing.File
}

var errReplaced = fault.New(fault.FileVanished, "something else took the file's place: back up again")

// readOnce reads an item's file into attempt, which holds its latest stat. It reports
// whether the file was unchanged afterwards.
func (r *fileReader) readOnce(ctx context.Context, b *batch, it, attempt *item) (steady bool, err error) {
	file, err := it.folder.Open(it.name)
	if err != nil {
		return false, err
	}
	defer file.Close()
	before := attempt.Entry
	if attempt.Size < SmallFile {
		err = r.readSmall(b, attempt, file)
		r.meter.Bytes.Add(attempt.Size)
	} else {
		err = r.cutter.cutFile(ctx, &attempt.Entry, file)
	}
	if err != nil {
		return false, err
	}
	if attempt.Attributes, err = file.Attributes(); err != nil {
		r.warnings.Add(it.source.onDisk(it.Path), err)
		// No file has this change time, so the next backup tries again.
		attempt.ChangeTime = listing.Time{Nsec: 1}
	}
	var after listing.Entry
	if err := file.Stat(&after); err != nil {
		return false, err
	}
	if after.Kind != listing.File {
		return false, errReplaced
	}
	return attempt.Size == before.Size && unchanged(&before, &after), nil
}

// readSmall reads up to it.Size bytes into the batch's buffer. If that buffer has
// to grow, earlier items keep the old one.
func (r *fileReader) readSmall(b *batch, it *item, file disk.File) error {
	if cap(b.content)-len(b.content) < int(it.Size) {
		b.content = make([]byte, 0, batchBytes+SmallFile)
	}
	start := len(b.content)
	n, err := file.ReadAt(b.content[start:start+int(it.Size)], 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	b.content = b.content[:start+n]
	it.Size = int64(n)
	if n > 0 {
		it.content = slices.Clip(b.content[start:])
		it.Flags |= listing.Bundled
		it.Fingerprint, it.endsBundle = r.sealing.Fingerprint(&it.Entry, it.content)
	}
	return nil
}

// waitOutTick waits until the file system's clock has left the tick in which a file
// last changed. Any write after that gives the file a new change time, so a
// later backup that finds the old one can trust what this backup reads.
//
// The wait runs from the stat, not from the file's time, which may come from
// another machine's clock. Most of it has passed in the queue.
func waitOutTick(ctx context.Context, stat *listing.Entry, statTime time.Time) error {
	const clockSkew = 60 // seconds
	last := stat.ChangeTime
	if last.Sec <= 0 {
		last = stat.ModTime
	}
	if last.Sec < statTime.Unix()-clockSkew {
		return nil
	}
	tick := 20 * time.Millisecond
	if last.Nsec == 0 {
		tick += 2 * time.Second // as on FAT
	}
	wait := tick - time.Since(statTime)
	if wait <= 0 {
		return nil
	}
	_, err := parallel.Receive(ctx, time.After(wait))
	return err
}
