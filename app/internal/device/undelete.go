package device

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/p2p"
)

// Undelete makes this device keep forgotten snapshots again, whichever of the
// owner's devices made or forgot them.
func (d *Device) Undelete(ctx context.Context, req api.UndeleteRequest, report Reporter) (result api.UndeleteResult, err error) {
	history, err := d.knownHistory(ctx, report)
	if err != nil {
		return result, err
	}
	wanted := forgotten(history)
	if len(wanted) == 0 {
		return result, wording.Error(api.Failed, api.Reason{Code: api.ReasonNothingToUndelete})
	}
	if len(req.Snapshots) > 0 {
		wanted = nil
		for _, name := range req.Snapshots {
			s, err := pick(forgotten(history), name)
			if err != nil {
				return result, fmt.Errorf("%w, with --forgotten", err)
			}
			wanted = append(wanted, s)
		}
	}
	err = d.withPass(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error {
		// Someone who names a snapshot wants whatever is left of it.
		taken, _, err := d.take(ctx, pass, wanted, len(req.Snapshots) > 0, report)
		if err != nil {
			return err
		}
		if result.Undeleted, result.Gone = describeAll(taken), len(wanted)-len(taken); len(taken) == 0 {
			return wording.Error(api.Failed, api.Reason{Code: api.ReasonTooLittleLeft})
		}
		d.note(api.Happening{Kind: "undelete", Cause: &api.Reason{Code: api.ReasonUndeleted, Count: int64(len(taken))}})
		result.PushResult, err = d.finish(ctx, pass)
		return err
	})
	return result, err
}

// take claims the snapshots' chunks, and then records that this device keeps
// those that are whole or, if partly is set, can be opened at all. allWhole says that
// nothing was lacking from those that could be opened.
func (d *Device) take(ctx context.Context, pass *p2p.Pass, snapshots []catalog.Snapshot, partly bool, report Reporter) (taken []catalog.Snapshot, allWhole bool, err error) {
	d.deciding.Lock()
	defer d.deciding.Unlock()
	run := d.private.Begin(nil)
	defer run.Close()
	source := d.Node.Source(nil)
	taken = slices.DeleteFunc(slices.Clone(snapshots), func(s catalog.Snapshot) bool {
		roots, err := rootsOf(s)
		if err == nil {
			_, err = backup.Open(ctx, source, roots[0])
		}
		return err != nil
	})
	allWhole = d.claim(ctx, pass, run, taken) == nil
	if !allWhole {
		taken = slices.DeleteFunc(taken, func(s catalog.Snapshot) bool {
			err := d.claim(ctx, pass, run, []catalog.Snapshot{s})
			if err != nil && partly && ctx.Err() == nil {
				report.caution(api.Reason{Code: api.ReasonNotWhole, Snapshot: s.ID.String(), Cause: cause.Of(err)})
			}
			return err != nil && !partly
		})
	}
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	if err := d.catalogs.Undelete(taken); err != nil || !allWhole {
		return taken, allWhole, err // The run's mark stays, so the chunks of those left out are released again.
	}
	return taken, true, run.Recorded()
}

// claim returns an error unless every chunk of the snapshots is still to be had.
func (d *Device) claim(ctx context.Context, pass *p2p.Pass, run *space.Run, snapshots []catalog.Snapshot) error {
	ids, listingErr := d.inherit(ctx, run, snapshots, false)
	missing, err := pass.Claim(ctx, ids)
	if err == nil && len(missing) > 0 {
		err = fmt.Errorf("%s cannot be found", plural(len(missing), "chunk"))
	}
	return errors.Join(listingErr, err)
}
