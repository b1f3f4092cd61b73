package save

import (
	"context"
	"errors"
	"sync"

	"kith/backup/internal/listing"
	"kith/backup/internal/report"
)

// count is a dry run.
func (s *saver) count(ctx context.Context) error {
	if s.options.Stream != nil {
		return errors.New("a stream cannot be read twice, so it has no dry run")
	}
	for _, source := range s.sources {
		earlier := s.parents.open(ctx, source)
		err := s.walk(ctx, source, func(_ *heldFolder, _ string, e *listing.Entry) error {
			if e.Kind == listing.File {
				if _, same := earlier.find(e); !same {
					s.noteChanged(source, e)
				}
			}
			if e.Kind != listing.Folder {
				source.Files++
				source.Bytes += e.Size
				s.meter.Files.Add(1)
				s.meter.Bytes.Add(e.Size)
			}
			return nil
		})
		earlier.close()
		if err != nil {
			return err
		}
	}
	return nil
}

// estimate finds the totals for progress: from the parents, and by a scan
// alongside the backup for sources that have none.
func (s *saver) estimate(ctx context.Context) (stop func()) {
	if s.options.Progress == nil || s.options.Stream != nil || s.options.DryRun {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var scanning sync.WaitGroup
	scanning.Go(func() {
		var files, bytes int64
		for _, source := range s.sources {
			if latest := s.parents.latest(source); latest.Files > 0 {
				files += latest.Files
				bytes += latest.Bytes
				continue
			}
			w := walker{source: source, anyOrder: true, skipped: new(report.Log), warnings: new(report.Log)}
			w.visit = func(_ *heldFolder, _ string, e *listing.Entry) error {
				if e.Kind != listing.Folder {
					files++
					bytes += e.Size
				}
				return nil
			}
			if w.walk(ctx) != nil {
				return
			}
		}
		s.meter.SetTotals(files, bytes)
	})
	return func() {
		cancel()
		scanning.Wait()
	}
}
