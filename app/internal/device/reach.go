package device

import (
	"context"

	"kith/app/api"
	"kith/internal/swarm"
)

// Connect connects to a member at an address that the user gives.
func (d *Doctor) Connect(ctx context.Context, req api.ConnectRequest, report Reporter) (api.ConnectResult, error) {
	if err := d.node.Start(); err != nil {
		return api.ConnectResult{}, err
	}
	answered, err := d.reacher.ConnectTo(ctx, string(req.Address))
	if carried := swarm.Enter.IntroducersIn(string(req.Address)); err != nil && len(carried) > 0 && len(d.settings().Introducers) == 0 {
		report.OfferIntroducers(carried)
	}
	return api.ConnectResult{Members: api.Texts(d.members.namesOf(answered))}, err
}

// OfferIntroducers tells of the introducers that a swarm uses, and this device does not.
func (r Reporter) OfferIntroducers(introducers []string) {
	r.tell(api.Reason{Code: api.ReasonIntroducersOffered, Names: api.Texts(introducers)})
}

// AdoptIntroducers tells that a swarm's introducers are about to be turned on here.
func (r Reporter) AdoptIntroducers(introducers []string) {
	r.tell(api.Reason{Code: api.ReasonIntroducersTurnedOn, Names: api.Texts(introducers)})
}

// NoteAdoptedIntroducers records in the activity that they were turned on, since the user did not ask for it by name.
func (m *Membership) NoteAdoptedIntroducers() {
	m.journal.note(api.Happening{Kind: "member", Cause: &api.Reason{Code: api.ReasonIntroducersTurnedOn, Names: api.Texts(m.settings().Introducers)}})
}

// tellOfWayIn tests whether an invitation or an address will work from another home, and says so
// if it may not. local is the reason to give if there is no way in at all.
func (m *Membership) tellOfWayIn(ctx context.Context, local api.ReasonCode, report Reporter) {
	reach := m.swarm.Reacher().TestReach(ctx)
	introducers := reach.Introducers
	var code api.ReasonCode
	switch {
	case reach.LoopbackOnly, reach.Swarm == swarm.Open:
		return
	case len(introducers.Chosen) > 0 && (introducers.Connected == 0 || m.serving && !introducers.Advertised):
		code = api.ReasonIntroducersSilent
	case reach.Swarm == swarm.Untested && len(introducers.Chosen) == 0:
		code = api.ReasonWayInUntested
	case reach.Swarm != swarm.Untested && (introducers.PortVaries || introducers.NoUDP):
		code = api.ReasonHardToPunch
	case len(introducers.Chosen) > 0:
		return
	case reach.Swarm == swarm.Closed:
		code = api.ReasonWayInClosed
	default:
		code = local
	}
	report.tell(api.Reason{Code: code, Names: api.Texts(introducers.Chosen)})
}
