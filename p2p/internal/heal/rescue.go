package heal

import (
	"context"
	"errors"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
)

// Rescued is what came of copying off hosts that are about to be cut off.
type Rescued struct {
	// Copied chunks were fetched from them, as no other host had them.
	Copied space.Usage
	// Stranded chunks are still only there.
	Stranded space.Usage
}

// Rescue copies to other hosts what only the given ones hold. The chunks that
// have some other copy are left to ordinary repair. It returns the hosts that
// could not be asked.
func (h *Healer) Rescue(ctx context.Context, leaving []crypto.DeviceID) (rescued Rescued, silent []crypto.DeviceID, err error) {
	c, err := h.begin(ctx, true)
	if err != nil {
		return rescued, nil, err
	}
	defer c.end()
	stays := func(d crypto.DeviceID) bool { return !slices.Contains(leaving, d) }
	hosts := append(placement.Hosts(c.roster, crypto.OwnerID(c.self), c.self), c.self)
	c.meet(ctx, slices.DeleteFunc(hosts, func(d crypto.DeviceID) bool { return !stays(d) }))
	c.placer.OnSelf = true
	for _, from := range leaving {
		c.placer.Loader.Load = func(ctx context.Context, id crypto.ID) (crypto.Chunk, error) { return c.Client.Get(ctx, from, id) }
		var placeErr error
		for buckets := range slices.Chunk(transfer.AllBuckets(), 16) {
			var notes []space.Note
			if c.Client.List(ctx, from, transfer.All, buckets, func(page []space.Note) error {
				notes = append(notes, page...)
				return nil
			}) != nil {
				silent = append(silent, from)
				break
			}
			if placeErr = c.rescue(ctx, from, notes, leaving, &rescued); placeErr != nil {
				break
			}
		}
		if err = errors.Join(placeErr, ctx.Err()); err != nil {
			break
		}
	}
	return rescued, silent, err
}

func (c *check) rescue(ctx context.Context, from crypto.DeviceID, notes []space.Note, leaving []crypto.DeviceID, rescued *Rescued) error {
	notes = slices.DeleteFunc(notes, func(n space.Note) bool { return !n.Unsure && len(n.Claims) == 0 })
	if err := c.Client.SyncClaimants(ctx, from, notes); err != nil {
		return err
	}
	for batch := range slices.Chunk(notes, 64) {
		jobs := make([]*placement.Job, len(batch))
		for i, n := range batch {
			n.Holders = nil // Only those that answer now count.
			jobs[i] = c.job(n, leaving...)
			jobs[i].Missing = func(holders []crypto.DeviceID) int { return 1 - len(holders) }
			jobs[i].Avoid = leaving
		}
		c.placer.Ask(ctx, jobs)
		jobs = slices.DeleteFunc(jobs, func(job *placement.Job) bool { return len(job.Holders) > 0 })
		if len(jobs) > 0 {
			c.placer.Place(ctx, jobs)
		}
		for _, job := range jobs {
			outcome := &rescued.Copied
			if len(job.Holders) == 0 {
				outcome = &rescued.Stranded
			}
			outcome.Chunks, outcome.Bytes = outcome.Chunks+1, outcome.Bytes+job.Size
		}
	}
	return ctx.Err()
}
