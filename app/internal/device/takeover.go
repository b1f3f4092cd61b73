package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// takeovers deals with the owner's retired devices.
//
// A device's last backup may have reached just one host. So what a retired device needs
// is known only once every host has given what it has of that device's catalog, which is
// then called closed. The hosts need not be on together. Until then, nothing is released
// in the retired device's name, and each snapshot that turns up is taken over as well.
type takeovers struct{ *Device }

func (t takeovers) state(device crypto.DeviceID) journal.Retirement {
	return t.journal.Read().Retired[device.String()]
}

func (t takeovers) change(device crypto.DeviceID, apply func(*journal.Retirement)) {
	t.remember(func(c *journal.Contents) {
		state := c.Retired[device.String()]
		apply(&state)
		c.Retired[device.String()] = state
	})
}

// closed lists the retired devices for which this one may release.
func (t takeovers) closed() []crypto.DeviceID {
	return slices.DeleteFunc(t.retired(), func(d crypto.DeviceID) bool { return !t.state(d).Closed })
}

// underWay reports whether some takeover is not finished.
func (t takeovers) underWay() bool {
	return slices.ContainsFunc(t.retired(), func(d crypto.DeviceID) bool { return t.state(d).TakingOver })
}

// askForCatalogs fetches the owner's catalogs, and notes who has been heard about the retired devices.
func (t takeovers) askForCatalogs(ctx context.Context) swarm.Answers {
	retired := t.retired() // Only an answer that comes after the retirement counts.
	answers := t.swarm.AskForCatalogs(ctx)
	for _, device := range retired {
		t.change(device, func(state *journal.Retirement) {
			for _, host := range answers.Heard {
				if !state.Closed && !slices.Contains(state.Heard, host.String()) {
					state.Heard = append(state.Heard, host.String())
				}
			}
			if len(unheard(*state, answers.Silent)) == 0 {
				state.Closed, state.Heard = true, nil
			}
		})
	}
	return answers
}

// unheard returns those of the hosts that a retired device's catalog still waits for.
func unheard(state journal.Retirement, hosts []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool {
		return state.Closed || slices.Contains(state.Heard, host.String())
	})
}

// awaitedHosts returns the hosts that a takeover is waiting for.
func (t takeovers) awaitedHosts() (awaited []crypto.DeviceID, err error) {
	hosts, err := t.swarm.Hosts()
	for _, host := range hosts {
		waitsForIt := func(retired crypto.DeviceID) bool {
			state := t.state(retired)
			return state.TakingOver && len(unheard(state, []crypto.DeviceID{host.Device})) > 0
		}
		if slices.ContainsFunc(t.retired(), waitsForIt) {
			awaited = append(awaited, host.Device)
		}
	}
	return awaited, err
}

// begin makes this device keep all that a retired one kept, and returns how many snapshots that is.
func (t takeovers) begin(ctx context.Context, retired crypto.DeviceID, report Reporter) (int, error) {
	err := t.withPass(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error {
		t.change(retired, func(state *journal.Retirement) { state.TakingOver = true })
		// The user has asked for them, so also those that another device has taken over already.
		err := t.advance(ctx, pass, retired, t.askForCatalogs(ctx), func(catalog.Snapshot) bool { return true }, report)
		if err == nil {
			_, err = t.finish(ctx, pass)
		}
		return err
	})
	history, historyErr := t.history()
	taken := slices.DeleteFunc(keptBy(history, retired), func(s catalog.Snapshot) bool { return !slices.Contains(s.Keepers, t.keys.ID()) })
	return len(taken), errors.Join(err, historyErr, ctx.Err())
}

// resume takes each unfinished takeover as far as the hosts in a pass allow.
func (t takeovers) resume(ctx context.Context, pass *p2p.Pass, report Reporter) error {
	if !t.underWay() {
		return nil
	}
	answers, retired := t.askForCatalogs(ctx), t.retired()
	orphaned := func(s catalog.Snapshot) bool {
		return !slices.ContainsFunc(s.Keepers, func(keeper crypto.DeviceID) bool { return !slices.Contains(retired, keeper) })
	}
	var errs []error
	for _, device := range retired {
		if t.state(device).TakingOver {
			errs = append(errs, t.advance(ctx, pass, device, answers, orphaned, report))
		}
	}
	return errors.Join(errs...)
}

// advance takes over the wanted snapshots of a retired device that this one does not keep yet.
// Once no more can turn up, it releases what that device claimed besides, such as a backup
// that it never finished.
func (t takeovers) advance(ctx context.Context, pass *p2p.Pass, retired crypto.DeviceID, answers swarm.Answers, wanted func(catalog.Snapshot) bool, report Reporter) error {
	history, err := t.history()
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
	// A listing that could not be read before hid the chunks below it from the ledger.
	unread := t.state(retired).Unread && t.inheritEach(ctx, mine) != nil
	t.change(retired, func(state *journal.Retirement) { state.Unread = state.Unread || len(others) > 0 })
	taken, whole, err := t.take(ctx, pass, others, true, report)
	if err != nil {
		return err
	}
	if len(taken) > 0 {
		t.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonTookOver, Count: int64(len(taken)), Names: []api.Text{api.Text(t.nameOf(retired))}}})
	}
	if len(taken) < len(others) {
		report.caution(api.Reason{Code: api.ReasonNotTakenOver, Count: int64(len(others) - len(taken))})
	}
	unread = unread || !whole
	t.change(retired, func(state *journal.Retirement) { state.Unread = unread })

	// What is still unread while every host is on is lost, and is not waited for.
	mayTurnUp := len(answers.Silent) > 0 && (unread || len(taken) < len(others))
	if !t.state(retired).Closed || mayTurnUp || ctx.Err() != nil {
		return ctx.Err()
	}
	run := t.private.Begin(nil)
	err = enter(run, pass.ClaimsOf(ctx, retired), false, false)
	run.Close()
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	t.change(retired, func(state *journal.Retirement) { state.TakingOver, state.Unread = false, false })
	_, _ = t.tidy(ctx) // The next backup tries again, and says why if it cannot.
	return nil
}
