package device

import (
	"context"
	"errors"
	"slices"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// The ledger is the private space's list of the chunks that this device needs. A backup adds its
// own. This type adds those of snapshots that are undeleted or taken over, or that a rebuilt ledger
// lacks, so that they too are claimed on the hosts and their copies counted.
type ledger struct {
	keys     *crypto.Device
	catalogs *catalog.Store
	private  *space.Private
	node     *p2p.Node
	deciding *sync.Mutex

	history *histories
}

// complete finishes a ledger that was rebuilt, from the snapshots' listings.
func (l *ledger) complete(ctx context.Context) error {
	if partial, err := l.private.Partial(); err != nil || !partial {
		return err
	}
	history, err := l.history.local()
	if err != nil {
		return err
	}
	if err := l.inheritEach(ctx, keptBy(history, l.keys.ID())); err != nil {
		return err
	}
	if slices.Contains(history.Incomplete, l.keys.ID()) { // A missing record may turn up, and need more chunks.
		return wording.Error(api.Failed, api.Reason{Code: api.ReasonCatalogDamaged})
	}
	return l.private.Complete()
}

// inheritEach enters in the ledger the chunks of snapshots that the device keeps already.
// One bad listing does not hide the other snapshots' chunks.
func (l *ledger) inheritEach(ctx context.Context, snapshots []catalog.Snapshot) error {
	run := l.private.Begin(nil)
	defer run.Close()
	_, err := l.inherit(ctx, run, snapshots, true)
	for i := 0; err != nil && i < len(snapshots) && len(snapshots) > 1; i++ {
		_, _ = l.inherit(ctx, run, snapshots[i:i+1], true) // err says already that one fails.
	}
	return err
}

// inherit enters all the snapshots' chunks in the ledger, and returns them. After an error it has
// entered those that it could find. committed says that the catalog already keeps the snapshots.
func (l *ledger) inherit(ctx context.Context, run *space.Run, snapshots []catalog.Snapshot, committed bool) ([]crypto.ID, error) {
	roots, err := rootsOf(snapshots...)
	if err != nil {
		return nil, err
	}
	found := map[bool][]crypto.ID{} // By whether the chunk is part of a listing.
	err = backup.Chunks(ctx, l.node.Source(nil), roots, func(id crypto.ID, listing bool) error {
		found[listing] = append(found[listing], id)
		return nil
	})
	for listing, ids := range found {
		if err := enter(run, ids, listing, committed); err != nil {
			return nil, err
		}
	}
	return append(found[false], found[true]...), err
}

func enter(run *space.Run, ids []crypto.ID, listing, committed bool) error {
	slices.SortFunc(ids, crypto.ID.Compare)
	for part := range slices.Chunk(ids, 1<<14) {
		if err := run.Inherit(part, listing, committed); err != nil {
			return err
		}
	}
	return nil
}

// take claims the snapshots' chunks, and then records that this device keeps the snapshots. It
// leaves out any that cannot be opened and, unless allowPartial is set, any that lacks a chunk.
// allWhole says that none of those that could be opened lacked a chunk.
func (l *ledger) take(ctx context.Context, pass *p2p.Pass, snapshots []catalog.Snapshot, allowPartial bool, report Reporter) (taken []catalog.Snapshot, allWhole bool, err error) {
	l.deciding.Lock()
	defer l.deciding.Unlock()
	run := l.private.Begin(nil)
	defer run.Close()
	source := l.node.Source(nil)
	taken = slices.DeleteFunc(slices.Clone(snapshots), func(s catalog.Snapshot) bool {
		roots, err := rootsOf(s)
		if err == nil {
			_, err = backup.Open(ctx, source, roots[0])
		}
		return err != nil
	})
	allWhole = l.claim(ctx, pass, run, taken) == nil
	// Something is missing. Claim the snapshots one by one to find out which it affects.
	if !allWhole {
		taken = slices.DeleteFunc(taken, func(s catalog.Snapshot) bool {
			err := l.claim(ctx, pass, run, []catalog.Snapshot{s})
			if err != nil && allowPartial && ctx.Err() == nil {
				report.warn(api.Reason{Code: api.ReasonNotWhole, Snapshot: s.ID.String(), Cause: cause.Of(err)})
			}
			return err != nil && !allowPartial
		})
	}
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	if err := l.catalogs.Undelete(taken); err != nil || !allWhole {
		return taken, allWhole, err // Without run.Recorded, the next release frees the chunks of those left out.
	}
	return taken, true, run.Recorded()
}

// claim enters the snapshots' chunks in the ledger and claims them on the hosts. It returns an error
// if any chunk cannot be found.
func (l *ledger) claim(ctx context.Context, pass *p2p.Pass, run *space.Run, snapshots []catalog.Snapshot) error {
	ids, listingErr := l.inherit(ctx, run, snapshots, false)
	missing, err := pass.Claim(ctx, ids)
	if err == nil && len(missing) > 0 {
		err = wording.Error(api.Failed, api.Reason{Code: api.ReasonPartLost})
	}
	return errors.Join(listingErr, err)
}
