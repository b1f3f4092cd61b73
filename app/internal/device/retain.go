package device

import (
	"context"
	"slices"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/keeping"
	"kith/app/internal/lossguard"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/retention"
)

// A retainer applies retention, and keeps the guard against sudden loss up to date.
// All its methods need d.deciding.
type retainer struct{ *Device }

// A policies gives each folder's policy.
type policies func(folder string) retention.Policy

// everywhere is one policy for all folders.
func everywhere(keep api.Keep) (policies, error) {
	policy, err := settings.Policy(keep)
	if err != nil {
		return nil, api.Errorf(api.BadRequest, "%w", err)
	}
	return func(string) retention.Policy { return policy }, nil
}

// configured gives the configured folders their own policies. Any other folder keeps all its
// snapshots. So does one whose last backup failed: while it is missing, nothing of it ages out.
func (r retainer) configured() (policies, error) {
	byPath, failures := map[string]retention.Policy{}, r.journal.Read().Failures
	for _, f := range r.Settings().Folders {
		policy, err := settings.Policy(f.Kept())
		if err != nil {
			return nil, err
		}
		if _, failing := failures[f.Path]; !failing {
			byPath[f.Path] = policy
		}
	}
	return func(folder string) retention.Policy { return byPath[folder] }, nil
}

// decide sorts snapshots into those that may go and those that stay. The hosts should just have been surveyed.
func (r retainer) decide(ctx context.Context, snapshots []catalog.Snapshot, policyOf policies) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	guard, own, err := r.examine(ctx, nil)
	if err != nil {
		return nil, nil, err
	}
	ledger, err := keeping.ReadLedger(ctx, r.private, r.swarm, r.Node.Source(nil))
	if err != nil {
		return nil, nil, err
	}
	now := time.Now()
	held := guard.Held(own, now)
	reasons := keeping.Decide(snapshots, keeping.Rules{PolicyOf: policyOf, Evidence: ledger, Self: r.keys.ID(), Now: now,
		Held: func(id catalog.RecordID) bool { return held[id.String()] }})
	for i, s := range snapshots {
		if len(reasons[i]) == 0 {
			dropped = append(dropped, s)
			continue
		}
		described := describe(s)
		described.Reasons = reasons[i]
		kept = append(kept, described)
	}
	return dropped, kept, ctx.Err()
}

// examine has the guard look at the snapshots that are new to it. It returns the guard's
// state, and the snapshots that the device keeps.
func (r retainer) examine(ctx context.Context, made *lossguard.Backup) (lossguard.State, []catalog.Snapshot, error) {
	history, err := r.history()
	if err != nil {
		return lossguard.State{}, nil, err
	}
	guard, own, source := r.journal.Read().Guard, keptBy(history, r.keys.ID()), r.Node.Source(nil)
	guard.UseCatalogOf(r.keys.ID())
	opener := func(ctx context.Context, s catalog.Snapshot) (*backup.Snapshot, error) { return open(ctx, source, s) }
	if guard.Examine(ctx, own, opener, lossguard.Moment{Now: time.Now(), Mounted: lossguard.Mounted()}, made) {
		r.remember(func(c *journal.Contents) { c.Guard = guard })
	}
	return guard, own, nil
}

// acceptable are the reasons that the user can end by saying that all is as it should be.
var acceptable = []api.ReasonCode{api.ReasonSuddenChange, api.ReasonDiskUnmounted, api.ReasonFolderEmpty, api.ReasonFolderUnattended}

// Accept takes the user's word that some folders are as they should be.
func (d *Device) Accept(_ context.Context, req api.AcceptRequest, _ Reporter) (api.AcceptResult, error) {
	d.deciding.Lock()
	defer d.deciding.Unlock()
	a, err := d.assess(nil)
	if err != nil {
		return api.AcceptResult{}, err
	}
	// A path stands for all that was found in it or below it.
	meant := func(path api.Text, by []api.Text) bool {
		return len(by) == 0 || slices.ContainsFunc(by, func(given api.Text) bool { return given == path || within(string(path), string(given)) })
	}
	result := api.AcceptResult{Accepted: slices.DeleteFunc(a.Reasons, func(r api.Reason) bool {
		return !slices.Contains(acceptable, r.Code) || !meant(r.Path, req.Paths)
	})}
	for _, given := range req.Paths {
		if !slices.ContainsFunc(result.Accepted, func(r api.Reason) bool { return meant(r.Path, []api.Text{given}) }) {
			return api.AcceptResult{}, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNothingToAccept, Path: given})
		}
	}
	err = d.journal.Update(func(c *journal.Contents) {
		c.Guard.Release(func(h lossguard.Hold) bool { return meant(h.Loss.Path, req.Paths) })
		for _, r := range result.Accepted {
			if r.Code == api.ReasonFolderEmpty || r.Code == api.ReasonFolderUnattended {
				c.Guard.Accept(string(r.Path))
			}
		}
	})
	for _, r := range result.Accepted {
		d.note(api.Happening{Kind: "accept", Cause: &api.Reason{Code: api.ReasonAccepted, Path: r.Path, Cause: &r}})
	}
	return result, err
}
