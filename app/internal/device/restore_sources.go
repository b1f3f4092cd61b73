package device

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/stash"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/backupext"
	"kith/p2p"
)

const (
	// stashedAtOnce is how many chunks are fetched for the stash at a time.
	stashedAtOnce = 16
	// An attempt that cannot tell which chunks it needs keeps at most blindFactor times the size of
	// its snapshots, and blindExtra more. The rest of a long history would only fill the disk.
	blindFactor, blindExtra = 2, 1 << 30
)

// restoreSources are where one attempt at a restore gets its chunks. A restore that waits for hosts
// has a stash, in which it keeps the listings and all that it can get of the files that it cannot finish.
type restoreSources struct {
	hosts  backup.Source
	stash  *stash.Stash // nil if the restore does not wait.
	report Reporter

	fetching errgroup.Group
	warnOnce sync.Once
	// keptBytes is the size of the chunks that the attempt has put in the stash, or found there.
	keptBytes atomic.Int64
	// listingMissing says that a part of a listing could not be had, so that some of the chunks
	// which are needed are not known.
	listingMissing atomic.Bool
	// opened are the snapshots that the attempt has tried to read.
	opened []catalog.Snapshot
}

func (j *restoreJob) newSources() *restoreSources {
	var told sync.Map
	s := &restoreSources{report: j.report, hosts: j.node.Source(func(host crypto.DeviceID, _ crypto.ID) {
		if _, again := told.LoadOrStore(host, true); !again {
			j.report.warn(api.Reason{Code: api.ReasonWrongChunk, Names: []api.Text{api.Text(j.members.nameOf(host))}})
		}
	})}
	if j.stashDir != "" {
		s.stash = stash.Open(j.stashDir, s.hosts, j.settings().MinFree)
	}
	s.fetching.SetLimit(stashedAtOnce)
	return s
}

// A listingSource reads listings, and keeps them if there is a stash.
type listingSource struct{ *restoreSources }

func (s listingSource) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if s.stash == nil {
		return s.hosts.Get(ctx, id)
	}
	chunk, err := s.keep(ctx, id)
	if err != nil && ctx.Err() == nil { // A read ahead that was called off is no gap.
		s.listingMissing.Store(true)
	}
	return chunk, err
}

func (s *restoreSources) keep(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, keepErr, err := s.stash.Keep(ctx, id)
	s.keptBytes.Add(chunk.Size())
	if keepErr != nil {
		s.warnOnce.Do(func() { s.report.warn(api.Reason{Code: api.ReasonNotStashed, Cause: cause.Of(keepErr)}) })
	}
	return chunk, err
}

func (s *restoreSources) open(ctx context.Context, snapshot catalog.Snapshot) (*backup.Snapshot, error) {
	if !slices.Contains(idsOf(s.opened), snapshot.ID) {
		s.opened = append(s.opened, snapshot)
	}
	return open(ctx, listingSource{s}, snapshot)
}

// extendedSource is how backup.Restore gets its further options.
type extendedSource struct {
	backup.Source
	backupext.Restore
}

func (s *restoreSources) restore(ctx context.Context, snapshot catalog.Snapshot, options backup.RestoreOptions, extension backupext.Restore) (backup.Restored, error) {
	roots, err := rootsOf(snapshot)
	if err != nil {
		return backup.Restored{}, err
	}
	if s.stash == nil {
		return backup.Restore(ctx, extendedSource{s.hosts, extension}, roots[0], options)
	}
	defer s.wait()
	extension.Listings = listingSource{s}
	extension.Unfinished = func(id crypto.ID) { s.keepSoon(ctx, id) }
	return backup.Restore(ctx, extendedSource{s.stash, extension}, roots[0], options)
}

// keepSoon fetches a chunk into the stash, if some host that is on has it. It waits only while many others are being fetched.
func (s *restoreSources) keepSoon(ctx context.Context, id crypto.ID) {
	if s.stash.Want(id) {
		s.fetching.Go(func() error {
			_, _ = s.keep(ctx, id) // The next attempt asks again.
			return nil
		})
	}
}

func (s *restoreSources) wait() { _ = s.fetching.Wait() } // No fetch returns an error.

// keepAllClaimed is for an attempt that lacks a part of a listing, and so cannot tell which chunks it
// needs. It keeps all that the hosts which are on hold for the snapshots' keepers, since they may
// be off when the listing turns up. It leaves room on the disk for the files themselves.
func (s *restoreSources) keepAllClaimed(ctx context.Context, passes *passes) error {
	var ids []crypto.ID
	err := passes.run(ctx, foreground, func(api.Frame) {}, func(ctx context.Context, pass *p2p.Pass) error {
		for _, device := range claimants(s.opened) {
			ids = append(ids, pass.ClaimsOf(ctx, device)...)
		}
		return nil
	})
	if err != nil {
		return err
	}
	var files int64
	for _, snapshot := range s.opened {
		files += snapshot.Bytes
	}
	defer s.wait()
	for _, id := range ids {
		err := errors.Join(s.stash.CheckRoom(files), ctx.Err())
		if err != nil || s.keptBytes.Load() > blindFactor*files+blindExtra {
			return err
		}
		s.keepSoon(ctx, id)
	}
	return nil
}

// claimants returns the devices whose claims cover some snapshots' chunks.
func claimants(snapshots []catalog.Snapshot) (devices []crypto.DeviceID) {
	for _, s := range snapshots {
		for _, keeper := range s.Keepers {
			if !slices.Contains(devices, keeper) {
				devices = append(devices, keeper)
			}
		}
	}
	return devices
}
