package device

import (
	"context"
	"errors"
	"slices"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// A Forgetter carries out what the user decides about keeping snapshots.
type Forgetter struct {
	home     home.Dir
	keys     *crypto.Device
	settings func() *settings.Settings
	private  *space.Private
	node     *p2p.Node
	deciding *sync.Mutex

	journal     *recorder
	members     *directory
	retirements *retirements
	history     *histories
	ledger      *ledger
	releaser    *releaser
	inherited   *inheritedFolders
	passes      *passes
	retainer    *retainer
	judge       *judge
	sender      *Sender
}

// Forget drops snapshots, and releases the chunks that only they needed.
func (f *Forgetter) Forget(ctx context.Context, req api.ForgetRequest, report Reporter) (api.ForgetResult, error) {
	space.TendReserve(string(f.home))
	result, err := f.forget(ctx, req, report)
	if err != nil || req.DryRun {
		return result, err
	}
	free := func() (done bool) {
		released, err := f.releaser.freeUnneeded(ctx)
		result.Released.Chunks += released.Chunks
		result.Released.Bytes += released.Bytes
		if err != nil && ctx.Err() == nil {
			report.warn(api.Reason{Code: api.ReasonSpaceNotFreed, Cause: cause.Of(err)})
		}
		return err == nil
	}
	freed := free()
	// Tell the hosts. If another job has the turn, do not wait for it: send just the catalog.
	err = f.passes.run(ctx, ifFree, report, func(ctx context.Context, pass *p2p.Pass) error {
		if freed { // Starting the pass may have found claims on hosts that a crash left unreleased.
			free()
		}
		pass.Commit(ctx)
		return nil
	})
	if errors.Is(err, errBusy) {
		f.node.SendCatalog(ctx)
		err = ctx.Err()
	}
	return result, err
}

func (f *Forgetter) forget(ctx context.Context, req api.ForgetRequest, report Reporter) (result api.ForgetResult, err error) {
	if _, _, err := f.history.current(ctx); err != nil {
		return result, err
	}
	// A policy goes by what the hosts hold now. If they cannot be asked, it goes by what
	// they last said, since a full disk must not stop a forget.
	if len(req.Snapshots) == 0 {
		if err := f.passes.surveyHosts(ctx, report); err != nil && ctx.Err() == nil {
			report.warn(api.Reason{Code: api.ReasonHostsNotAsked, Cause: cause.Of(err)})
		}
	}
	f.deciding.Lock()
	defer f.deciding.Unlock()
	history, err := f.history.local()
	if err != nil {
		return result, err
	}
	dropped, kept, err := f.choose(ctx, history, req)
	if err != nil {
		return result, err
	}
	result = api.ForgetResult{Forgotten: describeAll(dropped), Kept: append([]api.Snapshot{}, kept...)}
	if req.DryRun {
		return result, nil
	}
	// Only chunks in the ledger can be released, so first enter those of the snapshots that only retired
	// devices kept.
	foreign := slices.DeleteFunc(slices.Clone(dropped), func(s catalog.Snapshot) bool { return slices.Contains(s.Keepers, f.keys.ID()) })
	if len(foreign) > 0 {
		run := f.private.Begin(nil)
		_, _ = f.ledger.inherit(ctx, run, foreign, false) // What cannot be read stays claimed.
		run.Close()
		f.releaseLater(foreign)
	}
	return result, errors.Join(ctx.Err(), f.releaser.drop(dropped))
}

// releaseLater starts a takeover of each retired device that kept one of the forgotten snapshots and
// whose catalog is not closed. Its claims cannot be released yet, and the takeover's last step
// releases them.
func (f *Forgetter) releaseLater(forgotten []catalog.Snapshot) {
	for _, s := range forgotten {
		for _, keeper := range s.Keepers {
			if slices.Contains(f.members.retired(), keeper) && !f.retirements.state(keeper).Closed {
				f.retirements.change(keeper, func(state *journal.Retirement) { state.TakingOver = true })
			}
		}
	}
}

// choose picks the snapshots to forget: those that the request names, or else those that its policy,
// or the configured folders' policies, do not keep.
func (f *Forgetter) choose(ctx context.Context, history catalog.History, req api.ForgetRequest) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	own := keptBy(history, f.members.selfAndRetired()...)
	switch hasPolicy := req.Keep != (api.Keep{}); {
	case len(req.Snapshots) > 0 && hasPolicy:
		return nil, nil, api.Errorf(api.BadRequest, "name snapshots or give --keep rules, not both")
	case hasPolicy:
		policyOf, err := everywhere(req.Keep)
		if err != nil {
			return nil, nil, err
		}
		return f.retainer.decide(ctx, own, policyOf)
	case len(req.Snapshots) == 0 && len(f.settings().Folders) == 0:
		return nil, nil, api.Errorf(api.BadRequest, "name the snapshots to forget, or say which to keep, as in --keep-daily 7")
	case len(req.Snapshots) == 0:
		return f.retainer.decideConfigured(ctx, own)
	}
	for _, name := range req.Snapshots {
		s, err := pick(live(history), name)
		if err != nil {
			return nil, nil, err
		}
		if !slices.Contains(idsOf(own), s.ID) {
			return nil, nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonKeptElsewhere, Snapshot: s.ID.String(), Names: []api.Text{api.Text(s.Keepers[0].String())}})
		}
		if !slices.Contains(idsOf(dropped), s.ID) {
			dropped = append(dropped, s)
		}
	}
	return dropped, nil, nil
}
