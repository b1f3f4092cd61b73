package device

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p"
)

// removedClaimsDays is how long hosts keep the backups of an owner who was removed.
const removedClaimsDays = 30

// A removal is the removal of an owner, or the retirement of one device.
type removal struct {
	*Membership
	dryRun     bool
	member     p2p.Member
	wholeOwner bool
	// costs are the consequences to show the user. risks are those of them that may lose data, and that
	// stop the removal unless it is forced.
	costs, risks []api.Reason
}

// Remove removes an owner or retires a device, after copying off what only they hold, and
// says what that costs. The snapshots of a retired device of this owner become this device's to keep.
func (m *Membership) Remove(ctx context.Context, req api.MemberRequest, report Reporter) (api.MemberResult, error) {
	return (&removal{Membership: m}).run(ctx, req, report)
}

// PlanRemoval says what Remove would cost, and changes nothing.
func (m *Membership) PlanRemoval(ctx context.Context, req api.MemberRequest, report Reporter) (api.MemberResult, error) {
	return (&removal{Membership: m, dryRun: true}).run(ctx, req, report)
}

func (r *removal) run(ctx context.Context, req api.MemberRequest, report Reporter) (result api.MemberResult, err error) {
	if err := r.passes.surveyHosts(ctx, report); err != nil {
		return result, err
	}
	member, byName, err := r.members.lookUp(req.Member, p2p.Active, p2p.Left, p2p.Retired)
	if err != nil {
		return result, err
	}
	mine := member.Owner == r.keys.Certificate().Owner
	r.member = member
	// A name stands for its whole owner. The user's own devices are only ever retired one by one.
	r.wholeOwner = (byName || req.WholeOwner) && !mine
	var copied int64
	switch {
	case r.wholeOwner || member.Standing != p2p.Retired:
		copied, err = r.carryOut(ctx, req)
	case !mine:
		err = wording.Error(api.NotFound, api.Reason{Code: api.ReasonAlreadyRetired, Names: r.names()})
	}
	if err != nil {
		return result, err
	}
	result, err = r.affected(func(other api.Member) bool {
		return other.Device == member.Device.String() || r.wholeOwner && other.Owner == member.Owner.String()
	})
	result.CopiedBytes, result.Costs = copied, r.costs
	if err == nil && mine && !r.dryRun {
		result.Snapshots, err = r.takeOver(ctx, member.Device, report, r.sender.sendOwed)
	}
	return result, err
}

func (r *removal) names() []api.Text { return []api.Text{api.Text(r.member.Name)} }

func (r *removal) targets(m p2p.Member) bool {
	return m.Device == r.member.Device || r.wholeOwner && m.Owner == r.member.Owner
}

// carryOut signs the revocation, copies off what only the targets hold, and then publishes the
// revocation. It returns how many bytes it copied.
func (r *removal) carryOut(ctx context.Context, req api.MemberRequest) (copied int64, err error) {
	revocation, err := r.sign(req.Phrase)
	if err != nil && (!r.dryRun || api.CodeOf(err) != api.NeedPhrase) { // A dry run needs no phrase.
		return 0, err
	}
	if copied, err = r.rescue(ctx); err != nil || r.dryRun {
		return copied, err
	}
	if len(r.risks) > 0 && !req.Force {
		return copied, wording.Error(api.NeedForce, api.Reason{Code: api.ReasonRemovalRefused, Names: r.names(), Cause: &r.risks[0]})
	}
	if err := revocation.Publish(ctx); err != nil {
		return copied, err
	}
	done := api.Reason{Code: api.ReasonDeviceRetired, Names: r.names()}
	if r.wholeOwner {
		done.Code = api.ReasonOwnerRemoved
	}
	r.journal.note(api.Happening{Kind: "member", Cause: &done})
	return copied, nil
}

func (r *removal) sign(phrase api.Text) (*p2p.Revocation, error) {
	by, err := r.owner(phrase)
	switch {
	case err != nil:
		return nil, err
	case r.wholeOwner:
		return r.node.Remove(by, r.member.Owner)
	}
	return r.node.Retire(by, r.member.Device)
}

func (r *removal) cost(reason api.Reason) { r.costs = append(r.costs, *wording.Filled(reason)) }

func (r *removal) risk(reason api.Reason) {
	r.cost(reason)
	r.risks = append(r.risks, r.costs[len(r.costs)-1])
}

// rescue copies off what only the targets hold, and works out the costs.
func (r *removal) rescue(ctx context.Context) (copied int64, err error) {
	var all, active []crypto.DeviceID
	for _, m := range r.node.Members() {
		if r.targets(m) {
			all = append(all, m.Device)
		}
		if r.targets(m) && m.Standing == p2p.Active {
			active = append(active, m.Device)
		}
	}
	if r.wholeOwner {
		r.cost(api.Reason{Code: api.ReasonCostOwner, Names: api.Texts(r.members.namesOf(all)), Count: removedClaimsDays})
	} else {
		r.cost(api.Reason{Code: api.ReasonCostDevice, Names: r.names()})
	}
	r.costToSites()
	rescue, err := r.swarm.Rescue(ctx, active, r.dryRun)
	if err != nil {
		return 0, err
	}
	byName := func(a, b crypto.DeviceID) int { return cmp.Compare(r.members.nameOf(a), r.members.nameOf(b)) }
	for _, claimant := range slices.SortedFunc(maps.Keys(rescue.Held), byName) {
		name := []api.Text{api.Text(r.members.nameOf(claimant))}
		if bytes := rescue.LastCopy[claimant]; bytes > 0 {
			r.risk(api.Reason{Code: api.ReasonCostLastCopy, Names: name, Bytes: bytes})
		} else {
			r.cost(api.Reason{Code: api.ReasonCostCopies, Names: name, Bytes: rescue.Held[claimant]})
		}
	}
	return rescue.Copied.Bytes, r.costOfSilence(ctx, rescue.Silent)
}

// costOfSilence adds the costs of the targets that may hold chunks, but did not answer.
func (r *removal) costOfSilence(ctx context.Context, targets []crypto.DeviceID) error {
	hosts, err := r.swarm.Hosts()
	if err != nil {
		return err
	}
	census, err := r.node.Census()
	if err != nil {
		return err
	}
	var silent []crypto.DeviceID
	for _, host := range hosts {
		if slices.Contains(targets, host.Device) && (host.MayHold || census.ByHost[host.Device].Chunks > 0) {
			silent = append(silent, host.Device)
		}
	}
	if len(silent) == 0 {
		return nil
	}
	r.cost(api.Reason{Code: api.ReasonCostUnknown, Names: api.Texts(r.members.namesOf(silent))})
	if err := r.costToThisDevice(silent); err != nil {
		return err
	}
	history, err := r.history.local()
	dependents := slices.DeleteFunc(r.swarm.MayDependOn(ctx, silent), func(device crypto.DeviceID) bool {
		// Skip a retired device that this one has wholly taken over: costToThisDevice has covered its
		// chunks.
		notTaken := func(s catalog.Snapshot) bool { return !slices.Contains(s.Keepers, r.keys.ID()) }
		return slices.Contains(r.retirements.closed(), device) && !slices.ContainsFunc(keptBy(history, device), notTaken)
	})
	if len(dependents) > 0 {
		r.risk(api.Reason{Code: api.ReasonCostMaybeLastCopy, Names: api.Texts(slices.Sorted(slices.Values(r.members.namesOf(dependents))))})
	}
	return err
}

// costToThisDevice reads from the ledger what the silent hosts hold for this device.
func (r *removal) costToThisDevice(silent []crypto.DeviceID) error {
	unknown, err := r.private.Partial()
	if err != nil {
		return err
	}
	active := r.members.active()
	goes := func(holder crypto.DeviceID) bool { return slices.Contains(silent, holder) }
	gone := func(holder crypto.DeviceID) bool {
		return goes(holder) || !slices.ContainsFunc(active, func(m p2p.Member) bool { return m.Device == holder })
	}
	var held, only int64 // Bytes on the silent hosts that can, and cannot, be read without them.
	err = r.private.Scan(space.Everything(), func(e space.Entry) bool {
		there := slices.ContainsFunc(e.Holders, goes)
		staying := slices.DeleteFunc(slices.Clone(e.Holders), gone)
		switch readable := e.Local || redundancy.Readable(redundancy.Devices(staying)); {
		case there && readable:
			held += e.Size
		case there:
			only += e.Size
		case !readable: // No usable copy is known, so a silent host may have the last.
			unknown = true
		}
		return true
	})
	self := []api.Text{api.Text(r.settings().Name)}
	switch {
	case only > 0:
		r.risk(api.Reason{Code: api.ReasonCostLastCopy, Names: self, Bytes: only})
	case unknown:
		r.risk(api.Reason{Code: api.ReasonCostMaybeLastCopy, Names: self})
	case held > 0:
		r.cost(api.Reason{Code: api.ReasonCostCopies, Names: self, Bytes: held})
	}
	return err
}

// takeOver makes this device keep all that a retired one kept, and returns how many snapshots that is.
// then runs afterwards, in the same pass.
func (m *Membership) takeOver(ctx context.Context, retired crypto.DeviceID, report Reporter, then func(context.Context, *p2p.Pass) error) (int, error) {
	err := m.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error {
		m.retirements.change(retired, func(state *journal.Retirement) { state.TakingOver = true })
		// The user asked for this takeover, so it includes snapshots that another device has taken over
		// already.
		err := m.takeovers.advance(ctx, pass, retired, m.retirements.askForCatalogs(ctx), func(catalog.Snapshot) bool { return true }, report)
		if err == nil {
			err = then(ctx, pass)
		}
		return err
	})
	history, historyErr := m.history.local()
	taken := slices.DeleteFunc(keptBy(history, retired), func(s catalog.Snapshot) bool { return !slices.Contains(s.Keepers, m.keys.ID()) })
	return len(taken), errors.Join(err, historyErr, ctx.Err())
}
