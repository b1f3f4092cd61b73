package device

import (
	"context"
	"slices"
	"time"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

const (
	defaultExpiry = "7d"
	maxUses       = 10000
	// minDevicePrefix keeps a short name from being taken for the start of an ID.
	minDevicePrefix = 6
)

var standings = map[p2p.Standing]string{p2p.Active: "active", p2p.Left: "left", p2p.Retired: "retired", p2p.Removed: "removed"}

// Membership lists and changes the swarm's members.
type Membership struct {
	home     home.Dir
	keys     *crypto.Device
	settings func() *settings.Settings
	serving  bool
	private  *space.Private
	public   *space.Public
	node     *p2p.Node
	swarm    swarm.Node

	journal     *recorder
	members     *directory
	network     *connector
	retirements *retirements
	history     *histories
	takeovers   *takeovers
	passes      *passes
	sender      *Sender
}

// describe describes the active members or, with former, all.
func (m *Membership) describe(census p2p.Census, former bool) ([]api.Member, error) {
	described := []api.Member{}
	for _, member := range m.node.Members() {
		if member.Standing != p2p.Active && !former {
			continue
		}
		tally, err := m.public.Tally(member.Device)
		if err != nil {
			return nil, err
		}
		described = append(described, api.Member{Name: api.Text(member.Name), Device: member.Device.String(), Owner: member.Owner.String(),
			Site: api.Text(m.swarm.PlaceOf(member.Device).Site), Online: member.Online, Standing: standings[member.Standing], Admin: member.Admin,
			Self: member.Device == m.keys.ID(), Mine: member.Owner == m.keys.Certificate().Owner, Offered: member.Offered,
			HoldsForMe: census.ByHost[member.Device].Bytes, Confirmed: census.ByHost[member.Device].Confirmed, HeldHere: tally.Bytes})
	}
	return described, nil
}

// List lists every device that is or was in the swarm.
func (m *Membership) List(ctx context.Context, _ api.None, report Reporter) ([]api.Member, error) {
	if !m.serving {
		if err := m.passes.surveyHosts(ctx, report); err != nil {
			return nil, err
		}
	}
	census, err := m.node.Census()
	if err != nil {
		return nil, err
	}
	return m.describe(census, true)
}

// Invite makes an invitation.
func (m *Membership) Invite(ctx context.Context, req api.InviteRequest, report Reporter) (api.InviteResult, error) {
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
	if err := m.network.connect(ctx); err != nil {
		return result, err
	}
	result.Invite, err = m.node.Invite(ctx, result.Uses, result.Expires)
	if err == nil && !m.serving && len(m.members.online()) == 1 {
		report.tell(api.Reason{Code: api.ReasonInviteNeedsDaemon})
	}
	if err == nil {
		m.tellOfWayIn(ctx, api.ReasonInviteLocal, report)
	}
	return result, err
}

// memberAndOwner connects, finds the member that a request names, and gets the owner's key to sign
// with.
func (m *Membership) memberAndOwner(ctx context.Context, req api.MemberRequest, among ...p2p.Standing) (member p2p.Member, by crypto.Owner, err error) {
	if err = m.network.connect(ctx); err == nil {
		member, _, err = m.members.lookUp(req.Member, among...)
	}
	if err == nil {
		by, err = m.owner(req.Phrase)
	}
	return member, by, err
}

func (m *Membership) affected(match func(api.Member) bool) (api.MemberResult, error) {
	members, err := m.describe(p2p.Census{}, true)
	return api.MemberResult{Members: slices.DeleteFunc(members, func(member api.Member) bool { return !match(member) })}, err
}

// Promote makes a member's owner an admin.
func (m *Membership) Promote(ctx context.Context, req api.MemberRequest, _ Reporter) (api.MemberResult, error) {
	member, by, err := m.memberAndOwner(ctx, req, p2p.Active)
	if err == nil && !member.Admin {
		if err = m.node.Promote(ctx, by, member.Owner); err == nil {
			m.journal.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonPromoted, Names: []api.Text{api.Text(member.Name)}}})
		}
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	return m.affected(func(other api.Member) bool { return other.Owner == member.Owner.String() })
}

// Reinstate undoes the removal of a member's owner.
func (m *Membership) Reinstate(ctx context.Context, req api.MemberRequest, _ Reporter) (api.MemberResult, error) {
	member, by, err := m.memberAndOwner(ctx, req, p2p.Removed)
	if err == nil {
		err = m.node.Reinstate(ctx, by, member.Owner)
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	m.journal.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonReinstated, Names: []api.Text{api.Text(member.Name)}}})
	return m.affected(func(other api.Member) bool { return other.Owner == member.Owner.String() })
}

// owner returns the owner's keys, from the given phrase or else the stored one.
func (m *Membership) owner(given api.Text) (crypto.Owner, error) {
	phrase, err := m.phrase(given)
	return phrase.Owner(), err
}

// phrase returns the given phrase, which must be the owner's, or else the stored one.
func (m *Membership) phrase(given api.Text) (crypto.Phrase, error) {
	words := string(given)
	if words == "" {
		var err error
		if words, err = StoredPhrase(m.home); err != nil {
			return crypto.Phrase{}, err
		}
	}
	if words == "" {
		return crypto.Phrase{}, wording.Error(api.NeedPhrase, api.Reason{Code: api.ReasonNeedPhrase})
	}
	return ownPhrase(m.home, words)
}

// Introduce describes a device that has just been set up, and tells the swarm of it.
func (m *Membership) Introduce(ctx context.Context) (api.SetupResult, error) {
	if err := m.network.connect(ctx); err != nil {
		return api.SetupResult{}, err
	}
	m.swarm.Locate(ctx)
	history, silent, err := m.history.current(ctx)
	return api.SetupResult{Site: api.Text(m.swarm.PlaceOf(m.keys.ID()).Site), SiteGuess: m.siteGuess(),
		HostsAway:      len(silent) > 0 && len(m.node.OwnDevices()) > 1,
		RecordsMissing: len(m.history.withGaps(history)) > 0,
		Device:         m.keys.ID().String(), Name: api.Text(m.settings().Name),
		Members: len(m.members.active()), Snapshots: len(live(history))}, err
}

// Announce tells the members that are online of a change in this device's settings.
func (m *Membership) Announce(ctx context.Context) error { return m.network.connect(ctx) }
