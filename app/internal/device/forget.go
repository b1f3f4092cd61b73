package device

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/journal"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// speaksFor lists this device and the retired ones of its owner.
func (d *Device) speaksFor() []crypto.DeviceID { return append(d.retired(), d.keys.ID()) }

// Forget drops snapshots, and releases the chunks that only they needed.
func (d *Device) Forget(ctx context.Context, req api.ForgetRequest, report Reporter) (api.ForgetResult, error) {
	space.TendReserve(string(d.home))
	result, err := d.forget(ctx, req, report)
	if err != nil || req.DryRun {
		return result, err
	}
	free := func() (done bool) {
		released, err := d.tidy(ctx)
		result.Released.Chunks += released.Chunks
		if result.Released.Bytes += released.Bytes; err != nil && ctx.Err() == nil {
			report.caution(api.Reason{Code: api.ReasonSpaceNotFreed, Cause: cause.Of(err)})
		}
		return err == nil
	}
	freed := free()
	// A job that is at work with the hosts sends the catalog when it ends.
	err = d.withPass(ctx, ifFree, report, func(ctx context.Context, pass *p2p.Pass) error {
		if freed { // The hosts may have told of claims that a crash kept from being released.
			free()
		}
		pass.Commit(ctx)
		return nil
	})
	if errors.Is(err, errBusy) {
		d.Node.SendCatalog(ctx)
		err = ctx.Err()
	}
	return result, err
}

func (d *Device) forget(ctx context.Context, req api.ForgetRequest, report Reporter) (result api.ForgetResult, err error) {
	if _, _, err := d.currentHistory(ctx); err != nil {
		return result, err
	}
	// A policy goes by what the hosts hold now. If they cannot be asked, it goes by what
	// they last said, since a full disk must not stop a forget.
	if len(req.Snapshots) == 0 {
		if err := d.surveyHosts(ctx, report); err != nil && ctx.Err() == nil {
			report.caution(api.Reason{Code: api.ReasonHostsNotAsked, Cause: cause.Of(err)})
		}
	}
	d.deciding.Lock()
	defer d.deciding.Unlock()
	history, err := d.history()
	if err != nil {
		return result, err
	}
	dropped, kept, err := d.choose(ctx, history, req)
	if err != nil {
		return result, err
	}
	result = api.ForgetResult{Forgotten: describeAll(dropped), Kept: append([]api.Snapshot{}, kept...)}
	if req.DryRun {
		return result, nil
	}
	// A retired device's chunks must be in the ledger to be released from it.
	if foreign := slices.DeleteFunc(slices.Clone(dropped), func(s catalog.Snapshot) bool { return slices.Contains(s.Keepers, d.keys.ID()) }); len(foreign) > 0 {
		run := d.private.Begin(nil)
		_, _ = d.inherit(ctx, run, foreign, false) // What cannot be read stays claimed.
		run.Close()
		d.sweepLater(foreign)
	}
	return result, errors.Join(ctx.Err(), d.drop(dropped))
}

// sweepLater sees to it that the claims of retired devices on forgotten snapshots end, where
// they cannot be released yet.
func (d *Device) sweepLater(forgotten []catalog.Snapshot) {
	t := takeovers{d}
	for _, s := range forgotten {
		for _, keeper := range s.Keepers {
			if slices.Contains(d.retired(), keeper) && !t.state(keeper).Closed {
				t.change(keeper, func(state *journal.Retirement) { state.TakingOver = true })
			}
		}
	}
}

func (d *Device) choose(ctx context.Context, history catalog.History, req api.ForgetRequest) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	own := keptBy(history, d.speaksFor()...)
	switch hasPolicy := req.Keep != (api.Keep{}); {
	case len(req.Snapshots) > 0 && hasPolicy:
		return nil, nil, api.Errorf(api.BadRequest, "name snapshots or give --keep rules, not both")
	case hasPolicy:
		policyOf, err := everywhere(req.Keep)
		if err != nil {
			return nil, nil, err
		}
		return retainer{d}.decide(ctx, own, policyOf)
	case len(req.Snapshots) == 0 && len(d.Settings().Folders) == 0:
		return nil, nil, api.Errorf(api.BadRequest, "name the snapshots to forget, or say which to keep, as in --keep-daily 7")
	case len(req.Snapshots) == 0:
		policyOf, err := retainer{d}.configured()
		if err != nil {
			return nil, nil, err
		}
		return retainer{d}.decide(ctx, ofAny(own, d.Settings().Folders), policyOf)
	}
	for _, name := range req.Snapshots {
		s, err := pick(live(history), name)
		if err != nil {
			return nil, nil, err
		}
		if !slices.Contains(idsOf(own), s.ID) {
			return nil, nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonKeptElsewhere, Snapshot: s.ID.String(), Names: []api.Text{api.Text(s.Keepers[0].String())}})
		}
		if !slices.Contains(idsOf(dropped), s.ID) {
			dropped = append(dropped, s)
		}
	}
	return dropped, nil, nil
}

// drop records that snapshots are forgotten. It needs d.deciding.
func (d *Device) drop(snapshots []catalog.Snapshot) error {
	if len(snapshots) == 0 {
		return nil
	}
	if err := d.private.MarkUntidy(); err != nil {
		return err
	}
	if err := d.catalogs.Forget(idsOf(snapshots), d.retired()); err != nil {
		return err
	}
	d.note(api.Happening{Kind: "forget", Cause: &api.Reason{Code: api.ReasonForgot, Count: int64(len(snapshots))}})
	return nil
}

// tidy releases the chunks that no snapshot needs, if there may be any, and deletes
// the local ones whose undo window has passed.
func (d *Device) tidy(ctx context.Context) (released space.Usage, err error) {
	d.deciding.Lock()
	defer d.deciding.Unlock()
	untidy, err := d.private.Untidy()
	if err == nil && untidy {
		released, err = d.release(ctx)
	}
	_, expireErr := d.private.Expire(d.Settings().UndoWindow)
	return released, errors.Join(err, expireErr)
}

// release goes ahead only on full knowledge. Whatever is unknown, be it a listing,
// a catalog record or a silent host's catalog, may be what needs a chunk. It speaks for
// a retired device only once every host has been heard about that one.
func (d *Device) release(ctx context.Context) (space.Usage, error) {
	if !d.Node.Alone() {
		if err := d.connect(ctx); err != nil {
			return space.Usage{}, err
		}
	}
	if answers := (takeovers{d}).askForCatalogs(ctx); answers.MayHideOwn {
		return space.Usage{}, wording.Error(api.Offline, api.Reason{Code: api.ReasonTooManyAway, Names: api.Texts(d.namesOf(answers.Silent))})
	}
	retired := d.retired()
	return d.private.Release(takeovers{d}.closed(), func(need func(crypto.ID)) error {
		// The history is read only now, when backups that end are sure to be spared.
		history, err := d.history()
		if err != nil {
			return err
		}
		for _, device := range history.Incomplete {
			if device == d.keys.ID() || slices.Contains(retired, device) {
				return fmt.Errorf("part of the catalog of device %.8s is missing or damaged", device)
			}
		}
		roots, err := rootsOf(keptBy(history, append(retired, d.keys.ID())...)...)
		if err != nil {
			return err
		}
		return backup.Chunks(ctx, d.Node.Source(nil), roots, func(id crypto.ID, _ bool) error {
			need(id)
			return nil
		})
	})
}
