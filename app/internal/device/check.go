package device

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// maxDamageListed bounds the files that are named, for each snapshot.
const maxDamageListed = 1000

// A Checker audits and repairs the copies of the device's snapshots.
type Checker struct {
	keys *crypto.Device
	node *p2p.Node

	journal *recorder
	members *directory
	history *histories
	ledger  *ledger
	passes  *passes
	hosting *Hosting
	judge   *judge
	sender  *Sender
}

// Check audits this device's snapshots across the swarm and, if asked, repairs them.
func (c *Checker) Check(ctx context.Context, req api.CheckRequest, report Reporter) (result api.CheckResult, err error) {
	history, _, err := c.history.current(ctx)
	if err != nil {
		return result, err
	}
	own := keptBy(history, c.keys.ID())
	result = api.CheckResult{Snapshots: len(own), Damage: []api.Damage{}}
	if others := len(live(history)) - len(own); others > 0 {
		report.tell(api.Reason{Code: api.ReasonNotChecked, Count: int64(others)})
	}
	err = c.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		if err := c.audit(ctx, pass, own, req.ReadData || req.Repair, report, &result); err != nil {
			return err
		}
		if req.Repair {
			result.PushResult, err = c.sender.finish(ctx, pass)
		} else {
			result.PushResult, err = c.judge.pushResult(pass)
		}
		return err
	})
	if err == nil && req.Repair {
		err = c.repairHosted(ctx, report, &result)
	}
	if err == nil {
		kind := "check"
		if req.Repair {
			kind = "repair"
		}
		c.journal.note(api.Happening{Kind: kind, Failed: len(result.Damage) > 0,
			Cause: &api.Reason{Code: api.ReasonChecked, Total: int64(result.Snapshots), Count: int64(len(result.Damage)),
				Cause: &api.Reason{Code: api.ReasonBadCopies, Count: result.BadCopies}}})
	}
	return result, err
}

// repairHosted repairs the chunks that this device hosts for others, and copies those that lack
// copies.
func (c *Checker) repairHosted(ctx context.Context, report Reporter, result *api.CheckResult) error {
	healed, err := c.hosting.Heal(ctx, true)
	result.MendedChunks = healed.Mended
	unrepaired, err := splitUnrepaired(err)
	if unrepaired != nil {
		result.UnrepairedChunks = unrepaired.Chunks
		report.warn(api.Reason{Code: api.ReasonUnrepaired, Count: unrepaired.Chunks, Names: api.Texts(c.members.namesOf(unrepaired.Hosts))})
	}
	return err
}

func (c *Checker) audit(ctx context.Context, pass *p2p.Pass, own []catalog.Snapshot, readAll bool, report Reporter, result *api.CheckResult) error {
	// Walking the listings verifies them, and adds to the ledger any chunk that it lacks.
	_ = c.ledger.inheritEach(ctx, own) // The audit finds a listing that is lost.
	census, err := c.node.Census()
	if err != nil {
		return err
	}
	var done atomic.Int64
	stop := report.poll(api.Checking, func() (int64, int64) { return done.Load(), census.All.Bytes })
	audit, err := pass.Audit(ctx, readAll, done.Store)
	stop()
	if err != nil {
		return err
	}
	result.Checked, result.Read = usage(audit.Checked), usage(audit.Read)
	result.LostChunks, result.UnreachableChunks = len(audit.Lost), len(audit.Unreachable)
	for _, m := range c.node.Members() {
		if n := audit.Bad[m.Device]; n > 0 {
			result.BadCopies += n
			why := wording.Filled(api.Reason{Code: api.ReasonBadCopies, Count: n})
			result.Bad = append(result.Bad, api.HostProblem{Name: api.Text(m.Name), Device: m.Device.String(), Reason: why.Text, Cause: why})
		}
	}
	if len(audit.Lost) > 0 {
		if result.Damage, err = c.damage(ctx, own, audit.Lost); err != nil {
			return err
		}
	}
	history, err := c.history.local()
	if slices.Contains(history.Incomplete, c.keys.ID()) {
		result.Damage = append(result.Damage, api.Damage{Count: 1, Files: []api.Problem{problemAt("", api.Reason{Code: api.ReasonCatalogDamaged})}})
	}
	return err
}

// damage lists, for each snapshot, the files that need one of the lost chunks.
func (c *Checker) damage(ctx context.Context, snapshots []catalog.Snapshot, lost []crypto.ID) ([]api.Damage, error) {
	isLost := map[crypto.ID]bool{}
	for _, id := range lost {
		isLost[id] = true
	}
	source, all := c.node.Source(nil), []api.Damage{}
	for _, s := range snapshots {
		damage := api.Damage{Snapshot: s.ID.String()}
		add := func(path string, reason api.Reason) {
			damage.Count++
			if len(damage.Files) < maxDamageListed {
				damage.Files = append(damage.Files, problemAt(path, reason))
			}
		}
		tree, err := open(ctx, source, s)
		if err != nil {
			add("", api.Reason{Code: api.ReasonListingUnreadable, Cause: cause.Of(err)})
		} else {
			for entry, err := range tree.Needing(ctx, func(id crypto.ID) bool { return isLost[id] }) {
				if problem, ok := errors.AsType[backup.Problem](err); ok {
					add(problem.Path, *cause.Of(problem.Err))
				} else if err != nil {
					add(entry.Path, *cause.Of(err))
				} else {
					add(entry.Path, api.Reason{Code: api.ReasonPartLost})
				}
			}
		}
		if damage.Count > 0 {
			all = append(all, damage)
		}
	}
	return all, ctx.Err()
}
