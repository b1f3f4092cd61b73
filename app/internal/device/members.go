package device

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/crypto"
	"kith/election"
	"kith/p2p"
)

const (
	defaultExpiry = "7d"
	maxUses       = 10000
	// minDevicePrefix keeps a short name from being taken for the start of an ID.
	minDevicePrefix = 6
)

var standings = map[p2p.Standing]string{p2p.Active: "active", p2p.Left: "left", p2p.Retired: "retired", p2p.Removed: "removed"}

func (d *Device) activeMembers() []p2p.Member {
	return slices.DeleteFunc(d.Node.Members(), func(m p2p.Member) bool { return m.Standing != p2p.Active })
}

func (d *Device) nameOf(device crypto.DeviceID) string {
	for _, m := range d.Node.Members() {
		if m.Device == device && m.Name != "" {
			return m.Name
		}
	}
	return fmt.Sprintf("%.8s", device)
}

// members describes the active members or, with former, all.
func (d *Device) members(census p2p.Census, former bool) ([]api.Member, error) {
	described := []api.Member{}
	for _, m := range d.Node.Members() {
		if m.Standing != p2p.Active && !former {
			continue
		}
		tally, err := d.public.Tally(m.Device)
		if err != nil {
			return nil, err
		}
		described = append(described, api.Member{Name: api.Text(m.Name), Device: m.Device.String(), Owner: m.Owner.String(),
			Online: m.Online, Standing: standings[m.Standing], Admin: m.Admin,
			Self: m.Device == d.keys.ID(), Mine: m.Owner == d.keys.Certificate().Owner, Offered: m.Offered,
			HoldsForMe: census.ByHost[m.Device].Bytes, Confirmed: census.ByHost[m.Device].Confirmed, HeldHere: tally.Bytes})
	}
	return described, nil
}

// Members lists every device that is or was in the swarm.
func (d *Device) Members(ctx context.Context, _ api.None, report Reporter) ([]api.Member, error) {
	if !d.serving {
		if err := d.surveyHosts(ctx, report); err != nil {
			return nil, err
		}
	}
	census, err := d.Node.Census()
	if err != nil {
		return nil, err
	}
	return d.members(census, true)
}

// Invite makes an invitation.
func (d *Device) Invite(ctx context.Context, req api.InviteRequest, report Reporter) (api.InviteResult, error) {
	if req.Expires == "" {
		req.Expires = defaultExpiry
	}
	life, err := settings.ParsePeriod(req.Expires)
	if err != nil {
		return api.InviteResult{}, api.Errorf(api.BadRequest, "expires: %w", err)
	}
	if req.Uses < 0 || req.Uses > maxUses {
		return api.InviteResult{}, api.Errorf(api.BadRequest, "an invitation can have from 1 to %d uses", maxUses)
	}
	result := api.InviteResult{Uses: max(req.Uses, 1), Expires: time.Now().Add(life)}
	if err := d.connect(ctx); err != nil {
		return result, err
	}
	result.Invite, err = d.Node.Invite(ctx, result.Uses, result.Expires)
	if err == nil && !d.serving && len(d.onlineMembers()) == 1 {
		report.tell(api.Reason{Code: api.ReasonInviteNeedsDaemon})
	}
	if err == nil && d.Node.Enclosed() {
		report.tell(api.Reason{Code: api.ReasonInviteLocal})
	}
	return result, err
}

// Elect holds an election over all chunks.
func (d *Device) Elect(ctx context.Context, req api.ElectRequest, _ Reporter) (api.Election, error) {
	protocol, err := election.ParseProtocol(req.Protocol)
	if err != nil {
		return api.Election{}, api.Errorf(api.BadRequest, "%w", err)
	}
	result, err := d.Node.Elect(ctx, protocol)
	if err == nil {
		d.NoteElection(result)
	}
	return d.describeElection(result), err
}

// NoteElection adds an election that pruned something to the journal.
func (d *Device) NoteElection(e p2p.Election) {
	if e.PrunedCopies > 0 {
		d.note(api.Happening{Kind: "election", Cause: &api.Reason{Code: api.ReasonPruned, Count: e.PrunedCopies, Bytes: e.FreedBytes}})
	}
}

func (d *Device) describeElection(e p2p.Election) api.Election {
	return api.Election{Time: e.Ended, Caller: api.Text(d.nameOf(e.Caller)), Protocol: string(e.Protocol), Peers: e.Peers,
		PrunedCopies: e.PrunedCopies, FreedBytes: e.FreedBytes, KeptCopies: e.KeptCopies, Messages: e.Messages}
}

// lookUpMember finds the member that a name or a device ID stands for, among those
// with one of the given standings, and reports whether it was by name.
func (d *Device) lookUpMember(text api.Text, among ...p2p.Standing) (member p2p.Member, byName bool, err error) {
	wanted := strings.TrimSpace(string(text))
	members := slices.DeleteFunc(d.Node.Members(), func(m p2p.Member) bool { return !slices.Contains(among, m.Standing) })
	matching := func(match func(p2p.Member) bool) []p2p.Member {
		return slices.DeleteFunc(slices.Clone(members), func(m p2p.Member) bool { return !match(m) })
	}
	// An ID goes first, so that no member can take on another's ID as its name.
	found := matching(func(m p2p.Member) bool {
		return len(wanted) >= minDevicePrefix && strings.HasPrefix(m.Device.String(), strings.ToLower(wanted))
	})
	if byName = len(found) == 0; byName {
		found = matching(func(m p2p.Member) bool { return strings.EqualFold(m.Name, wanted) })
	}
	// A recovered device often has the name of the one that it replaces.
	if len(found) > 1 {
		found = slices.DeleteFunc(found, func(m p2p.Member) bool { return m.Device == d.keys.ID() })
	}
	if slices.ContainsFunc(found, func(m p2p.Member) bool { return m.Standing != p2p.Retired }) {
		found = slices.DeleteFunc(found, func(m p2p.Member) bool { return m.Standing == p2p.Retired })
	}
	switch {
	case len(found) == 0:
		return member, byName, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNoSuchMember, Names: []api.Text{api.Text(wanted)}})
	case len(found) > 1:
		return member, byName, wording.Error(api.Failed, api.Reason{Code: api.ReasonAmbiguousMember, Names: []api.Text{api.Text(wanted)}, Count: int64(len(found))})
	}
	return found[0], byName, nil
}

// actOn prepares to act on a member with the owner's key.
func (d *Device) actOn(ctx context.Context, req api.MemberRequest, among ...p2p.Standing) (m p2p.Member, by crypto.Owner, err error) {
	if err = d.connect(ctx); err == nil {
		m, _, err = d.lookUpMember(req.Member, among...)
	}
	if err == nil {
		by, err = d.owner(req.Phrase)
	}
	return m, by, err
}

func (d *Device) affected(match func(api.Member) bool) (api.MemberResult, error) {
	members, err := d.members(p2p.Census{}, true)
	return api.MemberResult{Members: slices.DeleteFunc(members, func(m api.Member) bool { return !match(m) })}, err
}

// Promote makes a member's owner an admin.
func (d *Device) Promote(ctx context.Context, req api.MemberRequest, _ Reporter) (api.MemberResult, error) {
	m, by, err := d.actOn(ctx, req, p2p.Active)
	if err == nil && !m.Admin {
		if err = d.Node.Promote(ctx, by, m.Owner); err == nil {
			d.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonPromoted, Names: []api.Text{api.Text(m.Name)}}})
		}
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	return d.affected(func(other api.Member) bool { return other.Owner == m.Owner.String() })
}

// Reinstate undoes the removal of a member's owner.
func (d *Device) Reinstate(ctx context.Context, req api.MemberRequest, _ Reporter) (api.MemberResult, error) {
	m, by, err := d.actOn(ctx, req, p2p.Removed)
	if err == nil {
		err = d.Node.Reinstate(ctx, by, m.Owner)
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	d.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonReinstated, Names: []api.Text{api.Text(m.Name)}}})
	return d.affected(func(other api.Member) bool { return other.Owner == m.Owner.String() })
}
