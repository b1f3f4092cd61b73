package device

import (
	"context"
	"sync"
	"time"

	"kith/app/api"
	"kith/backup/space"
	"kith/p2p"
)

// healing adds up the checks of the public space.
type healing struct {
	sync.Mutex
	api.Healing
}

// Heal does one round of care for the public space.
func (d *Device) Heal(ctx context.Context, thorough bool) (p2p.Healed, error) {
	space.TendReserve(string(d.home))
	healed, err := d.Node.Heal(ctx, thorough)
	h := &d.healing
	h.Lock()
	defer h.Unlock()
	h.Healing = api.Healing{Checks: h.Checks + 1, LastCheck: time.Now(), SentBytes: h.SentBytes + healed.Sent,
		MendedChunks: h.MendedChunks + healed.Mended, ExpiredBytes: h.ExpiredBytes + healed.Expired.Bytes}
	return healed, err
}

func (h *healing) read() api.Healing {
	h.Lock()
	defer h.Unlock()
	return h.Healing
}
