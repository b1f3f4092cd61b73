package device

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"kith/app/api"
	"kith/backup/space"
	"kith/internal/swarm"
	"kith/p2p"
)

// healing holds the totals of all rounds of Heal, for status.
type healing struct {
	sync.Mutex
	api.Healing
}

// Heal does one round of repair, copying and expiry in the public space.
func (h *Hosting) Heal(ctx context.Context, thorough bool) (p2p.Healed, error) {
	space.TendReserve(string(h.home))
	healed, err := h.node.Heal(ctx, thorough)
	total := &h.healing
	total.Lock()
	defer total.Unlock()
	total.Healing = api.Healing{Checks: total.Checks + 1, LastCheck: time.Now(), SentBytes: total.SentBytes + healed.Sent,
		MendedChunks: total.MendedChunks + healed.Mended, ExpiredBytes: total.ExpiredBytes + healed.Expired.Bytes}
	return healed, err
}

// splitUnrepaired takes out of the errors of a round of healing the one that only says
// that some hosts refused copies.
func splitUnrepaired(err error) (unrepaired *swarm.UnrepairedError, rest error) {
	all := []error{err}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		all = slices.Clone(joined.Unwrap())
	}
	unrepaired, _ = errors.AsType[*swarm.UnrepairedError](err)
	return unrepaired, errors.Join(slices.DeleteFunc(all, func(one error) bool { return errors.Is(one, unrepaired) })...)
}

func (h *healing) read() api.Healing {
	h.Lock()
	defer h.Unlock()
	return h.Healing
}
