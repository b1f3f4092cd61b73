package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/internal/fault"
)

// RestoreOptions say what to restore, and where.
type RestoreOptions struct {
	// Target is the folder to restore into. It is made if it is missing.
	Target string
	// Include are patterns by the rules of gitignore, relative to the top of the
	// snapshot or to any source. The path that a file had on disk works too.
	Include []string
	// Paths are exact paths in the snapshot. With neither these nor Include,
	// everything is restored. A folder brings all that is inside it.
	Paths []string
	// Overwrite replaces what differs, but never a folder that has entries.
	Overwrite bool
	// DryRun only counts. It writes nothing and fetches nothing but listings.
	DryRun bool
	// Secrets, if set, let a rerun prove from the disk alone which files, and how
	// much of an interrupted one, are already right. Otherwise it fetches them.
	Secrets Secrets

	// Progress, if set, is called ten times a second and at the end, never concurrently.
	Progress func(Progress)
	// Changed, if set, is called in walk order for each file that is to be written.
	Changed func(path string, size int64)
}

// Restored describes a restore, in the snapshot's paths. All entries but folders count as files.
type Restored struct {
	// Files and Bytes count what is now in place. Present counts those of the
	// files that were there already.
	Files, Bytes, Present int64
	// Failed are the paths that are not in place, each with the Source's error,
	// ErrDiffers or the disk's.
	Failed Problems
	// Warnings are about what is in place all the same: a RenamedError,
	// ErrChanging, and first of all one summary of the metadata that could not be set.
	Warnings Problems
}

// A RenamedError says that the target could not hold an entry's name, or could
// not tell it from another.
type RenamedError struct{ Name string }

func (e RenamedError) Error() string {
	return fmt.Sprintf("this disk cannot hold that name here, so it is restored as %q", e.Name)
}

// A restorer is the state of one Restore.
//
//	planner (one, in walk order) ──► writers (many)
//	   └─► prefetcher ─── pieces ──────┘
type restorer struct {
	options  *RestoreOptions
	snapshot *Snapshot
	prefetch *prefetcher
	realms   *realms // nil without secrets
	top      *targetFolder
	names    nameTester
	volumes  volumes

	meter                 meter
	files, bytes, present atomic.Int64
	failed, warnings      problemLog
	lapses                lapseLog
}

// Restore writes a snapshot's files below a target folder, and nowhere else. A
// file appears under its name only when it is whole. What cannot be restored is
// reported in the result, and the rest goes on. An error means that the restore
// stopped early. Running it again resumes. Without one, what was restored outlasts a
// power cut, except on Windows.
func Restore(ctx context.Context, from Source, root Root, options RestoreOptions) (Restored, error) {
	return (&restorer{names: nameTester{fits: fitsOnDisk}}).restore(ctx, from, root, &options)
}

func (r *restorer) restore(ctx context.Context, from Source, root Root, options *RestoreOptions) (Restored, error) {
	if options.Target == "" {
		return Restored{}, errors.New("restore needs a target folder")
	}
	r.options, r.prefetch, r.volumes = options, newPrefetcher(from), volumes{}
	if options.Secrets != (Secrets{}) {
		r.realms = new(newRealms(options.Secrets))
	}
	var err error
	if r.snapshot, err = Open(ctx, from, root); err != nil {
		return Restored{}, err
	}
	chosen, err := r.snapshot.choose(options.Paths, options.Include)
	if err != nil {
		return Restored{}, err
	}
	defer r.meter.watch(options.Progress)()
	if err := r.survey(ctx, chosen); err != nil {
		return Restored{}, err
	}
	if r.top, err = openTarget(options.Target, options.DryRun); err != nil {
		return Restored{}, &fault.Error{Kind: fault.TargetUnusable, Path: options.Target, Cause: err,
			Err: fmt.Errorf("cannot restore into %q: %w", options.Target, err)}
	}
	defer r.volumes.close()
	r.writesTo(r.top)
	if err = r.run(ctx, chosen); err == nil {
		err = r.volumes.sync()
	}
	restored := Restored{r.files.Load(), r.bytes.Load(), r.present.Load(), r.failed.result(), r.warnings.result()}
	if summary := r.lapses.summary(); summary != nil {
		restored.Warnings.Count++
		restored.Warnings.List = append([]Problem{{Err: summary}}, restored.Warnings.List...)
	}
	return restored, err
}

// survey finds the totals, and which files need each bundle.
func (r *restorer) survey(ctx context.Context, chosen *choice) error {
	var files, bytes int64
	found := chosen.everything
	err := r.snapshot.scan(ctx, chosen, func(e *listing.Entry) error {
		if found = true; e.Kind != listing.Folder {
			files, bytes = files+1, bytes+e.Size
			r.prefetch.expect(e)
		}
		return nil
	}, func(*listing.GapError) error {
		found = true
		return nil
	})
	if err == nil && !found {
		return fmt.Errorf("%q: %w", slices.Concat(r.options.Include, r.options.Paths), ErrNoMatch)
	}
	r.meter.setTotals(files, bytes)
	return err
}

func openTarget(path string, dryRun bool) (*targetFolder, error) {
	path, err := filepath.Abs(path)
	if err == nil && !dryRun {
		err = os.MkdirAll(path, 0o777)
	}
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	top := new(targetFolder)
	top.holders.Store(1)
	if err == nil {
		err = top.open(disk.Anywhere(), path)
	}
	if dryRun && errors.Is(err, fs.ErrNotExist) {
		top.fresh, err = true, nil
	}
	return top, err
}

func (r *restorer) run(ctx context.Context, chosen *choice) error {
	group, ctx := errgroup.WithContext(ctx)
	defer r.release(ctx, r.top)
	jobs := make(chan *job, jobsAtOnce)
	group.Go(func() error {
		defer close(jobs)
		return r.plan(ctx, chosen, jobs)
	})
	for range workers() + 2 {
		group.Go(func() error { return r.write(ctx, jobs) })
	}
	err := group.Wait()
	for j := range jobs {
		r.release(ctx, j.folder)
	}
	r.prefetch.running.Wait()
	return err
}

// done counts an entry that is in place, or that failed with err.
func (r *restorer) done(e *listing.Entry, err error) {
	r.meter.files.Add(1)
	if err != nil {
		r.failed.add(e.Path, err)
		return
	}
	r.files.Add(1)
	r.bytes.Add(e.Size)
	if e.Is(listing.Changing) {
		r.warnings.add(e.Path, ErrChanging)
	}
}

// A lapseLog counts the entries that lack each kind of metadata.
type lapseLog struct {
	mu     sync.Mutex
	counts [len(lapseKinds)]int
}

const (
	lapseDevice = disk.Times << 1 // a FIFO or device could not be made at all
	lapseLink   = disk.Times << 2 // a hard link became a copy
)

var lapseKinds = [...]struct {
	lapse disk.Lapses
	words string
}{
	{disk.Owner, "owners"}, {disk.Attributes, "extended attributes or ACLs"}, {disk.Mode, "modes"},
	{disk.Times, "times"}, {lapseDevice, "devices or FIFOs"}, {lapseLink, "hard links, which became copies"},
}

func (l *lapseLog) add(lapses disk.Lapses) {
	if lapses == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, kind := range lapseKinds {
		if lapses&kind.lapse != 0 {
			l.counts[i]++
		}
	}
}

func (l *lapseLog) summary() error {
	var parts []string
	for i, kind := range lapseKinds {
		if l.counts[i] > 0 {
			parts = append(parts, fmt.Sprintf("%s (%d)", kind.words, l.counts[i]))
		}
	}
	if len(parts) == 0 {
		return nil
	}
	return fault.Mark(fault.MetadataLost,
		fmt.Errorf("could not restore some %s: for those, restore as root, onto a disk that supports them", strings.Join(parts, ", ")))
}
