// Package save walks sources and stores them as the chunks of one snapshot. The type
// pipeline shows the stages.
package save

import (
	"context"
	"io"
	"sync/atomic"

	"kith/backup/internal/dedup"
	"kith/backup/internal/index"
	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/crypto"
	"kith/internal/backupext"
)

// A Space is backup.Space, where it is described.
type Space interface {
	listing.Getter
	Keep(id crypto.ID) (bool, error)
	Put(ctx context.Context, chunk crypto.Chunk, listing bool) error
}

// Options are backup.SaveOptions, where each is described.
type Options struct {
	Paths      []string
	Stream     io.Reader
	StreamName string

	Secrets       dedup.Secrets
	Unshared      bool
	UnsharedPaths []string

	Parents []crypto.Ref // their heads
	Index   string

	LeaveOut, Exclude  []string
	OneFileSystem      bool
	Choices            map[string]Choices
	AllowEmpty, DryRun bool

	Progress func(report.Progress)
	Changed  func(path string, size int64)

	Extension backupext.Save
}

// A Result is backup.Saved, where it is described.
type Result struct {
	Head                 crypto.Ref
	Files, Bytes         int64
	ReadFiles, ReadBytes int64
	Skipped, Warnings    report.Problems
}

// A saver is the state of one Run.
type saver struct {
	options *Options
	space   Space
	reader  *listing.Reader
	sources []*source
	parents *parents
	sealing *sealing

	meter                report.Meter
	readFiles, readBytes atomic.Int64
	skipped, warnings    report.Log
}

// Run makes a snapshot.
func Run(ctx context.Context, space Space, options Options) (Result, error) {
	s := &saver{options: &options, space: space, reader: listing.NewReader(space, 1<<20)}
	var err error
	if s.sources, err = findSources(&options, &s.warnings); err != nil {
		return Result{}, err
	}
	for _, source := range s.sources {
		if source.selection, err = newSelection(&options, source); err != nil {
			return Result{}, err
		}
	}
	s.parents = findParents(ctx, s.reader, &options, s.sources, &s.warnings)

	stopEstimate := s.estimate(ctx)
	stopWatching := s.meter.Watch(options.Progress)
	var head crypto.Ref
	if options.DryRun {
		err = s.count(ctx)
	} else {
		head, err = s.save(ctx)
	}
	stopEstimate()
	saved := Result{Head: head, ReadFiles: s.readFiles.Load(), ReadBytes: s.readBytes.Load()}
	for _, source := range s.sources {
		saved.Files += source.Files
		saved.Bytes += source.Bytes
	}
	if err == nil {
		s.meter.Files.Store(saved.Files)
		s.meter.Bytes.Store(saved.Bytes)
		s.meter.SetTotals(saved.Files, saved.Bytes)
	}
	stopWatching()
	if err != nil {
		return Result{}, err
	}
	saved.Skipped, saved.Warnings = s.skipped.Result(), s.warnings.Result()
	return saved, nil
}

func (s *saver) save(ctx context.Context) (head crypto.Ref, err error) {
	known := index.Open(s.options.Index)
	defer func() { known.Close(err == nil) }()
	if s.sealing, err = newSealing(s.space, s.options.Secrets, known); err != nil {
		return crypto.Ref{}, err
	}
	if !known.Complete() {
		s.parents.fill(ctx, known)
	}
	first := s.newPipeline()
	if head, err = first.run(ctx, s.feed); err != nil {
		return crypto.Ref{}, err
	}
	return s.rebundle(ctx, head, first.usage)
}
