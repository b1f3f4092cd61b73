package heal

import (
	"context"
	"errors"
	"maps"
	"slices"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

const (
	batchBytes = 32 << 20
	// allRepairEvery is how often, in checks, every holder of a chunk repairs it. In the
	// other checks only its nearest source does. That is not enough, as that one
	// may know other fellows, or be on too seldom to see a grace period out.
	allRepairEvery = 4
)

// live returns the holders that count: members that are here, or silent within the
// grace period. One that says that its disk is gone gets no grace.
func (c *check) live(holders []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(holders), func(d crypto.DeviceID) bool {
		return !c.active(d) || c.unmounted[d] || c.memory.gone(d, c.AwayGrace)
	})
}

// withKnownClaims returns a note as it may be sent. A host that has joined another swarm
// still keeps the old one's claims, for which a fellow on the first release would refuse
// the whole batch.
func (c *check) withKnownClaims(n space.Note) space.Note {
	n.Claims = slices.DeleteFunc(slices.Clone(n.Claims), func(one claim.Claim) bool {
		_, known := c.roster.Member(one.Device)
		return !known
	})
	return n
}

// job is for bringing a chunk to k holders and its sites, not counting those in except.
func (c *check) job(n space.Note, except ...crypto.DeviceID) *placement.Job {
	k, _ := c.roster.Copies()
	n = c.withKnownClaims(n)
	n.Holders = c.live(n.Holders)
	job := &placement.Job{Note: n, Spread: c.spreadOf(n), Leaving: except, Avoid: slices.Concat(except, c.leftToClaimants(n)), Missing: func(holders []crypto.DeviceID) int {
		staying := slices.DeleteFunc(slices.Clone(holders), func(d crypto.DeviceID) bool { return slices.Contains(except, d) })
		return redundancy.Lacking(k, redundancy.Devices(staying))
	}}
	// Released claims count here too, since an undelete brings them back.
	claimants := slices.Collect(transfer.Claimants([]space.Note{n}))
	for _, claimant := range claimants {
		if !redundancy.Protects(claimant, claimants) {
			job.Avoid = append(job.Avoid, claimant)
		}
	}
	return job
}

// placeable reports whether a chunk needs another copy, and some host has room for it.
func (c *check) placeable(job *placement.Job) bool { return len(c.picksWithRoom(job)) > 0 }

// repair copies the chunks that have fewer than k holders, those with the fewest first. It
// then copies some of those that have k, but none at another site.
func (c *check) repair(ctx context.Context) error {
	online := append(c.placer.Hosts(), c.self)
	var passingOn []crypto.DeviceID // Their copies are on the way already.
	if c.BeingPassedOn != nil && !c.thorough {
		passingOn = c.BeingPassedOn()
	}
	due := func(n space.Note) (holders int, ok bool) {
		job := c.job(n)
		if !c.repairable(n) || slices.ContainsFunc(passingOn, n.Claims.NeededBy) {
			return 0, false
		}
		picks := c.picksWithRoom(job)
		if len(picks) == 0 || c.thorough || c.checks%allRepairEvery == 0 && !c.catchingUp {
			return len(job.Holders), len(picks) > 0
		}
		present := slices.DeleteFunc(slices.Clone(job.Holders), func(d crypto.DeviceID) bool { return !slices.Contains(online, d) })
		return len(job.Holders), len(present) == 0 || c.nearestSource(n.ID, present, picks) == c.self
	}
	levels := map[int]bool{}
	err := c.Public.Scan(space.Everything(), func(n space.Note) bool {
		if holders, ok := due(n); ok {
			levels[holders] = true
		}
		return true
	})
	k, _ := c.roster.Copies()
	var spreadBytes int64
	for _, level := range slices.Sorted(maps.Keys(levels)) {
		if err != nil {
			break
		}
		err = c.inBatches([]space.Range{space.Everything()}, transfer.MaxOffer, batchBytes,
			func(n space.Note) bool {
				if holders, ok := due(n); !ok || holders != level {
					return false
				}
				if level >= k && !c.thorough {
					spreadBytes += n.Size
				}
				return spreadBytes <= maxBalanceBytes
			},
			func(notes []space.Note) error {
				jobs := make([]*placement.Job, len(notes))
				for i, n := range notes {
					jobs[i] = c.job(n)
				}
				return c.place(ctx, jobs)
			})
	}
	if err != nil {
		return err
	}
	return c.unrepaired()
}

// repairable reports whether a chunk is one that this host makes copies of. One with no
// claim on record in this swarm has nobody to be repaired for.
func (c *check) repairable(n space.Note) bool {
	return !n.Spare && (n.Unsure || len(c.withKnownClaims(n).Claims) > 0)
}

// unrepaired returns an error if chunks still lack copies that a host which had room refused.
func (c *check) unrepaired() error {
	refused := map[crypto.DeviceID]bool{}
	var chunks int64
	failures := c.placer.Failures()
	maps.DeleteFunc(failures, func(_ crypto.DeviceID, cause error) bool {
		return errors.Is(cause, transfer.ErrFull) || errors.Is(cause, wire.ErrOffline)
	})
	if len(failures) == 0 {
		return nil
	}
	err := c.Public.Scan(space.Everything(), func(n space.Note) bool {
		job := c.job(n)
		lacksOne := false
		if !c.repairable(n) || job.Missing(job.Holders) == 0 {
			return true
		}
		for host := range failures {
			if c.info[host].Room >= n.Size && !job.HeldBy(host) && !slices.Contains(job.Avoid, host) {
				refused[host] = true
				lacksOne = true
			}
		}
		if lacksOne {
			chunks++
		}
		return true
	})
	if err != nil || chunks == 0 {
		return err
	}
	return &swarm.UnrepairedError{Chunks: chunks, Hosts: slices.SortedFunc(maps.Keys(refused), crypto.DeviceID.Compare)}
}

// place copies chunks to the hosts that they need, and notes which hosts said that they hold each.
func (c *check) place(ctx context.Context, jobs []*placement.Job) error {
	for _, answer := range c.placer.Place(ctx, jobs) {
		if err := c.Public.Correct(answer.Host, answer.Notes); err != nil {
			return err
		}
	}
	return ctx.Err()
}
