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
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/retention"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// policies returns a folder's retention policy. The zero policy keeps everything.
type policies func(folder string) retention.Policy

// everywhere is one policy for all folders.
func everywhere(keep api.Keep) (policies, error) {
	policy, err := settings.Policy(keep)
	if err != nil {
		return nil, api.Errorf(api.BadRequest, "%w", err)
	}
	return func(string) retention.Policy { return policy }, nil
}

// A retainer applies retention, and keeps the guard against sudden loss up to date.
// Its callers must hold the deciding lock.
type retainer struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	private  *space.Private
	node     *p2p.Node
	swarm    swarm.Node

	journal   *recorder
	history   *histories
	saved     *savedSettings
	inherited *inheritedFolders
}

// configured gives the configured folders their own policies. Any other folder keeps all its
// snapshots. So does one whose last backup failed, or whose backups are held, so that its snapshots do
// not age out while no new ones are made.
func (r *retainer) configured() (policies, error) {
	byPath, failures := map[string]retention.Policy{}, r.journal.Read().Failures
	holds, err := r.inherited.holds()
	if err != nil {
		return nil, err
	}
	for _, f := range r.settings().Folders {
		policy, err := settings.Policy(f.Kept())
		if err != nil {
			return nil, err
		}
		_, failing := failures[f.Path]
		if _, held := holds[f.Path]; !failing && !held {
			byPath[f.Path] = policy
		}
	}
	return func(folder string) retention.Policy { return byPath[folder] }, nil
}

// decideConfigured is decide for those of the snapshots that have a configured folder, by the folders' own policies.
func (r *retainer) decideConfigured(ctx context.Context, snapshots []catalog.Snapshot) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	policyOf, err := r.configured()
	if err != nil {
		return nil, nil, err
	}
	inherited, err := r.saved.inherited()
	if err != nil {
		return nil, nil, err
	}
	var configured []catalog.Snapshot
	for i, moved := range inherited.WithPathsNow(snapshots) {
		if slices.ContainsFunc(r.settings().Folders, func(f settings.Folder) bool { return covers(moved, f.Path) }) {
			configured = append(configured, snapshots[i])
		}
	}
	return r.decide(ctx, configured, policyOf)
}

// decide sorts snapshots into those that may go and those that stay. The hosts should just have been surveyed.
func (r *retainer) decide(ctx context.Context, snapshots []catalog.Snapshot, policyOf policies) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	guard, own, err := r.examine(ctx, nil)
	if err != nil {
		return nil, nil, err
	}
	ledger, err := keeping.ReadLedger(ctx, r.private, r.swarm, r.node.Source(nil))
	if err != nil {
		return nil, nil, err
	}
	now := time.Now()
	held := guard.Held(own, now)
	for _, id := range beingRestored(r.journal.Read().Restores) {
		held[id] = true
	}
	inherited, err := r.saved.inherited()
	if err != nil {
		return nil, nil, err
	}
	reasons := keeping.Decide(snapshots, keeping.Rules{PolicyOf: policyOf, Evidence: ledger, Self: r.keys.ID(), Now: now,
		Continues: inherited.Continues, Held: func(id catalog.RecordID) bool { return held[id.String()] }})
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
func (r *retainer) examine(ctx context.Context, made *lossguard.Backup) (lossguard.State, []catalog.Snapshot, error) {
	history, err := r.history.local()
	if err != nil {
		return lossguard.State{}, nil, err
	}
	guard := r.journal.Read().Guard
	inherited, err := r.saved.inherited()
	if err != nil {
		return lossguard.State{}, nil, err
	}
	own := inherited.WithPathsNow(keptBy(history, r.keys.ID()))
	source := r.node.Source(nil)
	guard.UseCatalogOf(r.keys.ID())
	opener := func(ctx context.Context, s catalog.Snapshot) (*backup.Snapshot, error) { return open(ctx, source, s) }
	if guard.Examine(ctx, own, opener, lossguard.Moment{Now: time.Now(), Mounted: lossguard.Mounted(), PathNow: inherited.PathNow}, made) {
		r.journal.remember(func(c *journal.Contents) { c.Guard = guard })
	}
	return guard, own, nil
}
