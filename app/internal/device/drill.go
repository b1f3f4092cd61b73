package device

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"kith/app/api"
	"kith/app/internal/drill"
	"kith/app/internal/journal"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

const (
	// A daemon drills every week, and a day after a drill that was inconclusive.
	drillEvery, inconclusiveRetry = 7 * 24 * time.Hour, 24 * time.Hour
	// repeatGap spaces out the drills that follow one which found something wrong.
	repeatGap = time.Hour
	// The journal keeps this many of a drill's damaged snapshots, and of the paths in each.
	maxRemembered = 10
)

// Drills runs drills, and keeps what they found. A drill holds the turn (see turns), so that it
// never tests a snapshot that is still being sent.
type Drills struct {
	keys    *crypto.Device
	serving bool
	private *space.Private
	node    *p2p.Node
	swarm   swarm.Node
	turns   *turns

	journal *recorder
	members *directory
	network *connector
	history *histories
	passes  *passes
}

// Drill restores from the hosts alone. If that finds something wrong, it repairs what it
// can, and the verdict is not Safe until a later drill has passed.
func (d *Drills) Drill(ctx context.Context, req api.DrillRequest, report Reporter) (result api.DrillResult, err error) {
	if _, err := d.history.currentOrWarn(ctx, report); err != nil {
		return result, err
	}
	if err := d.network.connect(ctx); err != nil {
		return result, err
	}
	turn, done, err := d.turns.take(ctx, foreground)
	if err != nil {
		return result, err
	}
	result, err = d.run(turn, req, report)
	done()
	if err != nil || len(req.Without) > 0 || !foundFault(result) || d.serving { // A daemon repairs by itself.
		return result, err
	}
	return result, d.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error { return pass.Finish(ctx) })
}

func foundFault(r api.DrillResult) bool {
	return r.Outcome == api.DrillFailed || r.Outcome == api.DrillDamaged
}

// snapshots returns those that this device keeps or, if it has just been recovered and keeps none, all of its owner's.
func (d *Drills) snapshots() (snapshots []catalog.Snapshot, own bool, err error) {
	history, err := d.history.local()
	snapshots = keptBy(history, d.keys.ID())
	if len(snapshots) > 0 {
		return snapshots, true, err
	}
	return live(history), false, err
}

func (d *Drills) run(ctx context.Context, req api.DrillRequest, report Reporter) (api.DrillResult, error) {
	result := api.DrillResult{All: req.All}
	without, withoutNames, err := d.leftOut(req.Without)
	if err != nil {
		return result, err
	}
	result.Without = withoutNames
	snapshots, own, err := d.snapshots()
	if err == nil && len(snapshots) == 0 {
		err = wording.Error(api.NotFound, api.Reason{Code: api.ReasonNothingToDrill})
	}
	if err != nil {
		return result, err
	}
	hosts, err := d.swarm.Rehearse(ctx, without)
	if err != nil {
		return result, err
	}
	var read atomic.Int64
	stop := report.poll(api.Checking, func() (int64, int64) { return read.Load(), 0 })
	found, err := drill.Run(ctx, hosts, drill.Plan{Snapshots: snapshots, All: req.All, Again: d.failedPaths(), Local: d.private,
		Progress: func(bytes int64) { read.Add(bytes) }})
	stop()
	if err != nil {
		return result, err
	}
	bad, concludeErr := hosts.Conclude(ctx, len(without) == 0)
	if err := errors.Join(concludeErr, d.describe(&result, found, bad)); err != nil {
		return result, err
	}
	if len(without) == 0 {
		d.record(result, own)
	}
	return result, nil
}

// ownSite stands for this device's site, whatever that is called, unless something has that name.
const ownSite = "home"

// leftOut returns the members that the user's words stand for, and the proper names. Each
// word names a site or a host. If it names one of each, both are left out. With a site go
// the hosts that are not known to be outside it.
func (d *Drills) leftOut(words []api.Text) (devices []crypto.DeviceID, names []api.Text, err error) {
	for _, word := range words {
		atSite := d.swarm.AtSite(string(word))
		member, _, err := d.members.lookUp(word, p2p.Active)
		var hosts []crypto.DeviceID
		switch {
		case err == nil:
			hosts = append(hosts, member.Device)
		case len(atSite) == 0 && strings.EqualFold(string(word), ownSite):
			atSite = append(d.swarm.AtSite(d.swarm.PlaceOf(d.keys.ID()).Site), d.keys.ID())
		case len(atSite) == 0:
			return nil, nil, err
		}
		if len(atSite) > 0 {
			devices = append(devices, atSite...)
			names = append(names, api.Text(cmp.Or(d.swarm.PlaceOf(atSite[0]).Site, ownSite)))
			hosts = append(hosts, d.swarm.LostWith(atSite[0])...)
		}
		for _, host := range hosts {
			if !slices.Contains(devices, host) {
				devices = append(devices, host)
				names = append(names, api.Text(d.members.nameOf(host)))
			}
		}
	}
	return devices, names, nil
}

func (d *Drills) failedPaths() (paths []string) {
	if bad := d.journal.Read().Drills.Bad; bad != nil {
		for _, damage := range bad.Damage {
			for _, file := range damage.Files {
				paths = append(paths, string(file.Path))
			}
		}
	}
	return paths
}

func (d *Drills) describe(result *api.DrillResult, found drill.Findings, bad []crypto.DeviceID) error {
	result.Time, result.Snapshots, result.Files, result.Bytes = time.Now(), found.Snapshots, found.Files, found.Bytes
	result.Untried, result.WaitingFor = found.Untried, api.Texts(d.members.namesOf(found.WaitingFor))
	result.BadHosts = api.Texts(d.members.namesOf(bad))
	// A snapshot that was forgotten while the drill ran need not come back.
	snapshots, _, err := d.snapshots()
	result.Damage = slices.DeleteFunc(found.Damage, func(damage api.Damage) bool {
		return !slices.ContainsFunc(snapshots, func(s catalog.Snapshot) bool { return s.ID.String() == damage.Snapshot })
	})
	for _, damage := range result.Damage {
		result.Failed += damage.Count
	}
	switch {
	case result.Failed > 0:
		result.Outcome = api.DrillFailed
	case len(bad) > 0:
		result.Outcome = api.DrillDamaged
	case result.Untried > 0:
		result.Outcome = api.DrillInconclusive
	default:
		result.Outcome = api.DrillPassed
	}
	result.Summary = wording.OfDrill(*result)
	return err
}

// record keeps a drill's result for status. A fault affects the verdict only if the snapshots
// drilled are this device's own.
func (d *Drills) record(result api.DrillResult, own bool) {
	happening := api.Happening{Kind: "drill", Failed: foundFault(result), Cause: new(wording.DrillReason(result))}
	result.Damage = slices.Clone(result.Damage[:min(len(result.Damage), maxRemembered)])
	for i, damage := range result.Damage {
		result.Damage[i].Files = damage.Files[:min(len(damage.Files), maxRemembered)]
		happening.Problems = append(happening.Problems, result.Damage[i].Files...)
	}
	d.journal.note(happening)
	d.journal.remember(func(c *journal.Contents) {
		c.Drills.Last = &result
		if result.Outcome == api.DrillPassed {
			c.Drills.Bad, c.Drills.Repeated = nil, time.Time{}
		} else if foundFault(result) && own {
			c.Drills.Bad = &result
		}
	})
}

// repeatIfMended drills again after a drill that found a fault, as only a pass clears that from the
// verdict. It waits until a pass is likely, and for repeatGap after a repeat that did not pass.
func (d *Drills) repeatIfMended(ctx context.Context, report Reporter) error {
	known := d.journal.Read().Drills
	if known.Bad == nil || time.Since(known.Repeated).Abs() < repeatGap {
		return nil
	}
	if ready, err := d.likelyToPass(); err != nil || !ready {
		return err
	}
	result, err := d.run(ctx, api.DrillRequest{}, report)
	if err == nil && result.Outcome != api.DrillPassed {
		d.journal.remember(func(c *journal.Contents) { c.Drills.Repeated = time.Now() })
	}
	return err
}

// runIfDue is the daemon's weekly drill. It reports whether that found something to repair.
func (d *Drills) runIfDue(ctx context.Context, report Reporter) (bool, error) {
	if last := d.journal.Read().Drills.Last; last != nil {
		age := time.Since(last.Time).Abs()
		if age < inconclusiveRetry || age < drillEvery && last.Outcome != api.DrillInconclusive {
			return false, nil
		}
	}
	if ready, err := d.likelyToPass(); err != nil || !ready {
		return false, err
	}
	result, err := d.run(ctx, api.DrillRequest{}, report)
	return foundFault(result), err
}

// likelyToPass reports whether the device has snapshots, and every chunk has a copy on another
// machine. If not, a drill would only repeat what the verdict says already.
func (d *Drills) likelyToPass() (bool, error) {
	_, own, historyErr := d.snapshots()
	census, err := d.node.Census()
	return own && census.Elsewhere > 0, errors.Join(historyErr, err)
}
