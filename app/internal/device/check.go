package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"kith/app/api"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// maxDamageListed bounds the files that are named, for each snapshot.
const maxDamageListed = 1000

const catalogDamaged = "a record in this device's catalog is damaged and no host online has it, so a snapshot may be missing from the list"

// Check audits this device's snapshots across the swarm and, if asked, repairs them.
func (d *Device) Check(ctx context.Context, req api.CheckRequest, report Reporter) (result api.CheckResult, err error) {
	history, _, err := d.currentHistory(ctx)
	if err != nil {
		return result, err
	}
	own := keptBy(history, d.keys.ID())
	result = api.CheckResult{Snapshots: len(own), Damage: []api.Damage{}}
	if others := len(live(history)) - len(own); others > 0 {
		report.notice("%s of your other devices not checked: check there or, for a machine that is gone, take them over with `kith member remove`",
			plural(others, "snapshot"))
	}
	err = d.withPass(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		if err := d.audit(ctx, pass, own, req.ReadData || req.Repair, report, &result); err != nil {
			return err
		}
		if req.Repair {
			result.PushResult, err = d.finish(ctx, pass)
		} else {
			result.PushResult, err = d.standing(pass)
		}
		return err
	})
	if err == nil && req.Repair {
		var healed p2p.Healed
		healed, err = d.Heal(ctx, true)
		result.MendedChunks = healed.Mended
	}
	if err == nil {
		d.note(api.Happening{Kind: map[bool]string{false: "check", true: "repair"}[req.Repair], Failed: len(result.Damage) > 0,
			Message: api.Text(fmt.Sprintf("Checked %s: %s found, %s damaged.",
				plural(result.Snapshots, "snapshot"), plural(result.BadCopies, "bad copy"), plural(len(result.Damage), "snapshot")))})
	}
	return result, err
}

func (d *Device) audit(ctx context.Context, pass *p2p.Pass, own []catalog.Snapshot, readAll bool, report Reporter, result *api.CheckResult) error {
	// Going through the listings proves them, and that the ledger lacks nothing.
	run := d.private.Begin(nil)
	if _, err := d.inherit(ctx, run, own, true); err != nil {
		for _, s := range own { // One bad listing must not hide the other snapshots' chunks.
			_, _ = d.inherit(ctx, run, []catalog.Snapshot{s}, true) // The audit finds that listing lost.
		}
	}
	run.Close()
	census, err := d.Node.Census()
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
	for _, m := range d.Node.Members() {
		if n := audit.Bad[m.Device]; n > 0 {
			result.BadCopies += n
			result.Bad = append(result.Bad, api.HostProblem{Name: api.Text(m.Name), Device: m.Device.String(),
				Reason: api.Text(plural(n, "copy") + " missing or damaged")})
		}
	}
	if len(audit.Lost) > 0 {
		if result.Damage, err = d.damage(ctx, own, audit.Lost); err != nil {
			return err
		}
	}
	history, err := d.history()
	if slices.Contains(history.Incomplete, d.keys.ID()) {
		result.Damage = append(result.Damage, api.Damage{Count: 1, Files: []api.Problem{{Reason: catalogDamaged}}})
	}
	return err
}

// damage names what the lost chunks cost each snapshot.
func (d *Device) damage(ctx context.Context, snapshots []catalog.Snapshot, lost []crypto.ID) ([]api.Damage, error) {
	isLost := map[crypto.ID]bool{}
	for _, id := range lost {
		isLost[id] = true
	}
	source, all := d.Node.Source(nil), []api.Damage{}
	for _, s := range snapshots {
		damage := api.Damage{Snapshot: s.ID.String()}
		add := func(path, reason string) {
			if damage.Count++; len(damage.Files) < maxDamageListed {
				damage.Files = append(damage.Files, api.Problem{Path: api.Text(path), Reason: api.Text(reason)})
			}
		}
		tree, err := open(ctx, source, s)
		if err != nil {
			add("", "its listing cannot be read: "+err.Error())
		} else {
			for entry, err := range tree.Needing(ctx, func(id crypto.ID) bool { return isLost[id] }) {
				if problem, ok := errors.AsType[backup.Problem](err); ok {
					add(problem.Path, problem.Err.Error())
				} else if err != nil {
					add(entry.Path, err.Error())
				} else {
					add(entry.Path, "a part of it is lost")
				}
			}
		}
		if damage.Count > 0 {
			all = append(all, damage)
		}
	}
	return all, ctx.Err()
}
