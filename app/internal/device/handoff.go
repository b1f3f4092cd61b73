package device

import (
	"context"

	"kith/app/api"
	"kith/internal/swarm"
)

// handedOver returns the reason that tells the user that this machine may be switched off, if it may.
func (g gatherer) handedOver() (*api.Reason, error) {
	if g.census.Safe() {
		return nil, nil
	}
	handoff, err := g.swarm.Handoff()
	if err != nil || !handoff.Complete {
		return nil, err
	}
	reason := &api.Reason{Code: api.ReasonHandedOver, Bytes: handoff.Moving}
	for _, host := range handoff.Hosts {
		reason.Names = append(reason.Names, api.Text(g.members.nameOf(host)))
	}
	return reason, nil
}

// CatchUp makes the copies that hosted chunks lack, without the rest of a round of Heal.
func (h *Hosting) CatchUp(ctx context.Context) (sent int64, err error) {
	sent, err = swarm.Of(h.node).CatchUpCopies(ctx)
	h.healing.Lock()
	defer h.healing.Unlock()
	h.healing.SentBytes += sent
	_, err = splitUnrepaired(err) // The next round reports those.
	return sent, err
}
