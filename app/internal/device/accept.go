package device

import (
	"context"
	"slices"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/lossguard"
	"kith/app/internal/wording"
)

// acceptable are the reasons that the user can dismiss with Accept.
var acceptable = []api.ReasonCode{api.ReasonSuddenChange, api.ReasonDiskUnmounted, api.ReasonFolderEmpty, api.ReasonFolderUnattended, api.ReasonLateSnapshot,
	api.ReasonFolderUnrestored}

// Accept dismisses warnings about folders that the user says are as they should be. It ends the loss
// guard's holds on them, so retention may then forget the snapshots that were held.
func (f *Forgetter) Accept(ctx context.Context, req api.AcceptRequest, _ Reporter) (api.AcceptResult, error) {
	result, err := f.accept(req)
	gaveUp := false
	for _, r := range result.Accepted {
		if err == nil && r.Code == api.ReasonFolderUnrestored {
			err, gaveUp = f.inherited.giveUp(string(r.Path)), true
		}
	}
	if gaveUp {
		f.passes.sendCatalog(ctx)
	}
	return result, err
}

func (f *Forgetter) accept(req api.AcceptRequest) (api.AcceptResult, error) {
	f.deciding.Lock()
	defer f.deciding.Unlock()
	a, err := f.judge.assess(nil)
	if err != nil {
		return api.AcceptResult{}, err
	}
	// A given path selects the reasons at or below it. If none is given, all are selected.
	selected := func(path api.Text, by []api.Text) bool {
		return len(by) == 0 || slices.ContainsFunc(by, func(given api.Text) bool { return given == path || within(string(path), string(given)) })
	}
	result := api.AcceptResult{Accepted: slices.DeleteFunc(a.Reasons, func(r api.Reason) bool {
		// A folder that the daemon is restoring is given up only by name.
		restoring := r.Code == api.ReasonFolderUnrestored && r.Cause != nil && len(req.Paths) == 0
		return restoring || !slices.Contains(acceptable, r.Code) || !selected(r.Path, req.Paths)
	})}
	for _, given := range req.Paths {
		if !slices.ContainsFunc(result.Accepted, func(r api.Reason) bool { return selected(r.Path, []api.Text{given}) }) {
			return api.AcceptResult{}, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNothingToAccept, Path: given})
		}
	}
	err = f.journal.Update(func(c *journal.Contents) {
		c.Guard.Release(func(h lossguard.Hold) bool { return selected(h.Loss.Path, req.Paths) })
		for _, r := range result.Accepted {
			if r.Code == api.ReasonFolderEmpty || r.Code == api.ReasonFolderUnattended {
				c.Guard.Accept(string(r.Path))
			}
		}
	})
	for _, r := range result.Accepted {
		f.journal.note(api.Happening{Kind: "accept", Cause: &api.Reason{Code: api.ReasonAccepted, Path: r.Path, Cause: &r}})
	}
	return result, err
}
