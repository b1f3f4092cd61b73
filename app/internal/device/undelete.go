package device

import (
	"context"
	"fmt"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/p2p"
)

// Undelete makes this device keep forgotten snapshots again, whichever of the
// owner's devices made or forgot them.
func (f *Forgetter) Undelete(ctx context.Context, req api.UndeleteRequest, report Reporter) (result api.UndeleteResult, err error) {
	history, err := f.history.currentOrWarn(ctx, report)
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
	err = f.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error {
		// Someone who names a snapshot wants whatever is left of it.
		taken, _, err := f.ledger.take(ctx, pass, wanted, len(req.Snapshots) > 0, report)
		if err != nil {
			return err
		}
		result.Undeleted, result.Gone = describeAll(taken), len(wanted)-len(taken)
		if len(taken) == 0 {
			return wording.Error(api.Failed, api.Reason{Code: api.ReasonTooLittleLeft})
		}
		f.journal.note(api.Happening{Kind: "undelete", Cause: &api.Reason{Code: api.ReasonUndeleted, Count: int64(len(taken))}})
		result.PushResult, err = f.sender.finish(ctx, pass)
		return err
	})
	return result, err
}
