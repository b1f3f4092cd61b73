package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// A releaser forgets snapshots, and ends the claims on the chunks that only they needed.
type releaser struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	catalogs *catalog.Store
	private  *space.Private
	node     *p2p.Node
	deciding *sync.Mutex

	journal     *recorder
	members     *directory
	network     *connector
	retirements *retirements
	history     *histories
}

// drop records that snapshots are forgotten. Its caller must hold the deciding lock.
func (r *releaser) drop(snapshots []catalog.Snapshot) error {
	if len(snapshots) == 0 {
		return nil
	}
	// The mark comes first, so that the chunks are still released after a crash.
	if err := r.private.MarkUntidy(); err != nil {
		return err
	}
	if err := r.catalogs.Forget(idsOf(snapshots), r.members.retired()); err != nil {
		return err
	}
	r.journal.note(api.Happening{Kind: "forget", Cause: &api.Reason{Code: api.ReasonForgot, Count: int64(len(snapshots))}})
	return nil
}

// freeUnneeded releases the chunks that no snapshot needs, if there may be any, and deletes the
// local ones whose undo window has passed.
func (r *releaser) freeUnneeded(ctx context.Context) (released space.Usage, err error) {
	r.deciding.Lock()
	defer r.deciding.Unlock()
	untidy, err := r.private.Untidy()
	if err == nil && untidy {
		released, err = r.release(ctx)
	}
	_, expireErr := r.private.Expire(r.settings().UndoWindow)
	return released, errors.Join(err, expireErr)
}

// release ends the claims on chunks that no kept snapshot needs. It releases nothing if a listing
// cannot be read, a catalog record is missing, or hosts that do not answer could have a record
// unknown here: any of those might need a chunk. It releases on behalf of a retired device only once
// that device's catalog is closed (see retirements).
func (r *releaser) release(ctx context.Context) (space.Usage, error) {
	if !r.node.Alone() {
		if err := r.network.connect(ctx); err != nil {
			return space.Usage{}, err
		}
	}
	if answers := r.retirements.askForCatalogs(ctx); answers.MayHideOwn {
		return space.Usage{}, wording.Error(api.Offline, api.Reason{Code: api.ReasonTooManyAway, Names: api.Texts(r.members.namesOf(answers.Silent))})
	}
	retired := r.members.retired()
	return r.private.Release(r.retirements.closed(), func(need func(crypto.ID)) error {
		// Read the history inside Release, not before. Release spares the chunks of backups that run
		// meanwhile, and one that ended earlier is in this history.
		history, err := r.history.local()
		if err != nil {
			return err
		}
		for _, device := range history.Incomplete {
			if device == r.keys.ID() || slices.Contains(retired, device) {
				return fmt.Errorf("part of the catalog of device %.8s is missing or damaged", device)
			}
		}
		roots, err := rootsOf(keptBy(history, append(retired, r.keys.ID())...)...)
		if err != nil {
			return err
		}
		return backup.Chunks(ctx, r.node.Source(nil), roots, func(id crypto.ID, _ bool) error {
			need(id)
			return nil
		})
	})
}
