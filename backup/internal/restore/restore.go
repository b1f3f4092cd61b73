// Package restore writes a snapshot's files below a target folder, and nowhere else.
package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"kith/backup/internal/browse"
	"kith/backup/internal/dedup"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/parallel"
	"kith/backup/internal/prefetch"
	"kith/backup/internal/report"
	"kith/crypto"
	"kith/internal/backupext"
	"kith/internal/fault"
)

var (
	// ErrDiffers marks a path that was left alone because something else is there.
	ErrDiffers = errors.New("something different is already there: use --overwrite to replace it")
	// ErrNoMatch means that the snapshot lacks the paths that were asked for.
	ErrNoMatch = errors.New("nothing in the snapshot matches: see its paths with kith ls")
)

// Options are backup.RestoreOptions, where each is described.
type Options struct {
	Target            string
	Include, Paths    []string
	Overwrite, DryRun bool
	Secrets           dedup.Secrets
	Progress          func(report.Progress)
	Changed           func(path string, size int64)

	backupext.Restore
}

// A Result is backup.Restored, where it is described.
type Result struct {
	Files, Bytes, Present int64
	Failed, Warnings      report.Problems
}

// A restorer is the state of one Run.
//
//	planner (one, in walk order) ──► writers (many)
//	   └─► prefetcher ─── pieces ──────┘
type restorer struct {
	options  *Options
	head     crypto.Ref
	snapshot *browse.Tree
	fetcher  *prefetch.Prefetcher
	domains  *dedup.Domains // nil without secrets
	top      *targetFolder
	names    nameTester
	volumes  volumes

	meter                 report.Meter
	files, bytes, present atomic.Int64
	failed, warnings      report.Log
	lostMetadata          metadataLog
}

// Run restores the snapshot that has the given head.
func Run(ctx context.Context, from listing.Getter, head crypto.Ref, options Options) (Result, error) {
	return (&restorer{names: nameTester{fits: fitsOnDisk}}).restore(ctx, from, head, &options)
}

func (r *restorer) restore(ctx context.Context, from listing.Getter, head crypto.Ref, options *Options) (Result, error) {
	if options.Target == "" {
		return Result{}, errors.New("restore needs a target folder")
	}
	r.options = options
	r.head = head
	r.fetcher = prefetch.New(from)
	r.volumes = volumes{}
	if options.Secrets != (dedup.Secrets{}) {
		r.domains = new(dedup.New(options.Secrets))
	}
	if options.OtherSystem {
		r.lostMetadata.expected = disk.Attributes
	}
	listings := from
	if options.Listings != nil {
		listings = options.Listings
	}
	var err error
	if r.snapshot, err = browse.Open(ctx, listings, head); err != nil {
		return Result{}, err
	}
	chosen, err := r.snapshot.Choose(options.Paths, options.Include)
	if err != nil {
		return Result{}, err
	}
	stopWatching := r.meter.Watch(options.Progress)
	defer stopWatching()
	if err := r.survey(ctx, chosen); err != nil {
		return Result{}, err
	}
	if r.top, err = openTarget(options.Target, options.DryRun); err != nil {
		return Result{}, &fault.Error{Kind: fault.TargetUnusable, Path: options.Target, Cause: err,
			Err: fmt.Errorf("cannot restore into %q: %w", options.Target, err)}
	}
	defer r.volumes.close()
	r.trackVolume(r.top)
	if err = r.run(ctx, chosen); err == nil {
		err = r.volumes.sync()
	}
	restored := Result{r.files.Load(), r.bytes.Load(), r.present.Load(), r.failed.Result(), r.warnings.Result()}
	if summary := r.lostMetadata.summary(); summary != nil {
		restored.Warnings.Count++
		restored.Warnings.List = append([]report.Problem{{Err: summary}}, restored.Warnings.List...)
	}
	return restored, err
}

// survey finds the totals, and which files need each bundle.
func (r *restorer) survey(ctx context.Context, chosen *browse.Choice) error {
	var files, bytes int64
	found := chosen.Everything
	err := r.scan(ctx, chosen, func(e *listing.Entry) error {
		found = true
		if e.Kind != listing.Folder {
			files++
			bytes += e.Size
			r.fetcher.Expect(e)
		}
		return nil
	}, func(*listing.GapError) error {
		found = true
		return nil
	})
	if err == nil && !found {
		return fmt.Errorf("%q: %w", slices.Concat(r.options.Include, r.options.Paths), ErrNoMatch)
	}
	r.meter.SetTotals(files, bytes)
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
		top.fresh = true
		return top, nil
	}
	return top, err
}

func (r *restorer) run(ctx context.Context, chosen *browse.Choice) error {
	group, ctx := errgroup.WithContext(ctx)
	defer r.release(ctx, r.top)
	jobs := make(chan *job, jobsAtOnce)
	group.Go(func() error {
		defer close(jobs)
		return r.plan(ctx, chosen, jobs)
	})
	for range parallel.Workers() + 2 {
		group.Go(func() error { return r.write(ctx, jobs) })
	}
	err := group.Wait()
	for j := range jobs {
		r.release(ctx, j.folder)
	}
	r.fetcher.Wait()
	return err
}

// done counts an entry that is in place, or that failed with err.
func (r *restorer) done(in *targetFolder, t *task, err error) {
	e := t.entry
	r.meter.Files.Add(1)
	if err != nil {
		r.fail(in, t.name, e, err)
		return
	}
	r.files.Add(1)
	r.bytes.Add(e.Size)
	if e.Is(listing.Changing) {
		r.warnings.Add(e.Path, report.ErrChanging)
	}
}
