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

// A ledger enters the chunks of snapshots that the device did not just seal, so that they
// are claimed and counted like its own.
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
	if slices.Contains(history.Incomplete, l.keys.ID()) { // The record may come back, and need more.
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

// inherit enters all the snapshots' chunks in the ledger, and returns them. After
// an error it has entered those that it could find.
func (l *ledger) inherit(ctx context.Context, run *space.Run, snapshots []catalog.Snapshot, committed bool) ([]crypto.ID, error) {
	roots, err := rootsOf(snapshots...)
	if err != nil {
		return nil, err
	}
	found := map[bool][]crypto.ID{}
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

// take claims the snapshots' chunks, and then records that this device keeps
// those that are whole or, if partly is set, can be opened at all. allWhole says that
// nothing was lacking from those that could be opened.
func (l *ledger) take(ctx context.Context, pass *p2p.Pass, snapshots []catalog.Snapshot, partly bool, report Reporter) (taken []catalog.Snapshot, allWhole bool, err error) {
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
	if !allWhole {
		taken = slices.DeleteFunc(taken, func(s catalog.Snapshot) bool {
			err := l.claim(ctx, pass, run, []catalog.Snapshot{s})
			if err != nil && partly && ctx.Err() == nil {
				report.caution(api.Reason{Code: api.ReasonNotWhole, Snapshot: s.ID.String(), Cause: cause.Of(err)})
			}
			return err != nil && !partly
		})
	}
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	if err := l.catalogs.Undelete(taken); err != nil || !allWhole {
		return taken, allWhole, err // The run's mark stays, so the chunks of those left out are released again.
	}
	return taken, true, run.Recorded()
}

// claim returns an error unless every chunk of the snapshots is still to be had.
func (l *ledger) claim(ctx context.Context, pass *p2p.Pass, run *space.Run, snapshots []catalog.Snapshot) error {
	ids, listingErr := l.inherit(ctx, run, snapshots, false)
	missing, err := pass.Claim(ctx, ids)
	if err == nil && len(missing) > 0 {
		err = wording.Error(api.Failed, api.Reason{Code: api.ReasonPartLost})
	}
	return errors.Join(listingErr, err)
}
