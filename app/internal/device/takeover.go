package device

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/saved"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// takeovers makes this device the keeper of the snapshots of its owner's retired devices. A snapshot
// that turns up later, on a host that was offline, is taken over as well.
type takeovers struct {
	keys     *crypto.Device
	private  *space.Private
	deciding *sync.Mutex

	journal     *recorder
	members     *directory
	retirements *retirements
	history     *histories
	saved       *savedSettings
	ledger      *ledger
	releaser    *releaser
}

// resume takes each unfinished takeover as far as the hosts in a pass allow.
func (t *takeovers) resume(ctx context.Context, pass *p2p.Pass, report Reporter) error {
	if !t.retirements.underWay() {
		return nil
	}
	answers, retired := t.retirements.askForCatalogs(ctx), t.members.retired()
	// A snapshot is orphaned if all its keepers are retired.
	orphaned := func(s catalog.Snapshot) bool {
		return !slices.ContainsFunc(s.Keepers, func(keeper crypto.DeviceID) bool { return !slices.Contains(retired, keeper) })
	}
	var errs []error
	for _, device := range retired {
		if t.retirements.state(device).TakingOver {
			before := t.newestTaken(device)
			errs = append(errs, t.advance(ctx, pass, device, answers, orphaned, report))
			if newest := t.newestTaken(device); newest.ID != before.ID && len(newest.Paths) > 0 {
				t.flagLate(newest)
			}
		}
	}
	return errors.Join(errs...)
}

// newestTaken returns the newest snapshot that this device has taken over from a retired one, if any.
func (t *takeovers) newestTaken(retired crypto.DeviceID) (newest catalog.Snapshot) {
	history, _ := t.history.local() // advance reports the error.
	for _, s := range keptBy(history, retired) {
		if slices.Contains(s.Keepers, t.keys.ID()) {
			newest = s
		}
	}
	return newest
}

// flagLate tells the user of a snapshot that turned up after the takeover and is newer than the
// rest. What the user restored then may be out of date.
func (t *takeovers) flagLate(s catalog.Snapshot) {
	inherited, _ := t.saved.inherited() // Without it, the user is told in any case.
	if slices.ContainsFunc(inherited, func(folder saved.Inherited) bool { return folder.Restored == s.ID }) {
		return
	}
	t.deciding.Lock()
	defer t.deciding.Unlock()
	late := api.Reason{Code: api.ReasonLateSnapshot, Snapshot: s.ID.String(), Path: api.Text(s.Paths[0]), Names: []api.Text{api.Text(s.Machine)}}
	t.journal.remember(func(c *journal.Contents) { c.Guard.Flag(late, time.Now()) })
}

// advance takes over the wanted snapshots of a retired device that this one does not keep yet. Once
// no more can turn up, it ends the takeover and releases that device's other claims, such as those
// of a backup that it never finished.
func (t *takeovers) advance(ctx context.Context, pass *p2p.Pass, retired crypto.DeviceID, answers swarm.Answers, wanted func(catalog.Snapshot) bool, report Reporter) error {
	history, err := t.history.local()
	if err != nil {
		return err
	}
	var mine, others []catalog.Snapshot
	for _, s := range keptBy(history, retired) {
		if slices.Contains(s.Keepers, t.keys.ID()) {
			mine = append(mine, s)
		} else if wanted(s) {
			others = append(others, s)
		}
	}
	// If a listing could not be read last time, the chunks below it are not in the ledger. Try again.
	unread := t.retirements.state(retired).Unread && t.ledger.inheritEach(ctx, mine) != nil
	// Set Unread before taking, so that the listings are read again after a crash or an error.
	t.retirements.change(retired, func(state *journal.Retirement) { state.Unread = state.Unread || len(others) > 0 })
	taken, whole, err := t.ledger.take(ctx, pass, others, true, report)
	if err != nil {
		return err
	}
	if len(taken) > 0 {
		pass.Commit(ctx) // Their copies count only once the hosts have the record.
		t.journal.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonTookOver, Count: int64(len(taken)), Names: []api.Text{api.Text(t.members.nameOf(retired))}}})
	}
	if len(taken) < len(others) {
		report.warn(api.Reason{Code: api.ReasonNotTakenOver, Count: int64(len(others) - len(taken))})
	}
	unread = unread || !whole
	t.retirements.change(retired, func(state *journal.Retirement) { state.Unread = unread })

	// Wait for missing parts only while some host is silent. If all have answered, those parts are lost.
	mayTurnUp := len(answers.Silent) > 0 && (unread || len(taken) < len(others))
	if !t.retirements.state(retired).Closed || mayTurnUp || ctx.Err() != nil {
		return ctx.Err()
	}
	// Enter all of the retired device's claims in the ledger, so that the release below ends those that
	// no snapshot needs.
	run := t.private.Begin(nil)
	err = enter(run, pass.ClaimsOf(ctx, retired), false, false)
	run.Close()
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	t.retirements.change(retired, func(state *journal.Retirement) { state.TakingOver, state.Unread = false, false })
	_, _ = t.releaser.freeUnneeded(ctx) // The next backup tries again, and says why if it cannot.
	pass.Commit(ctx)
	return nil
}
