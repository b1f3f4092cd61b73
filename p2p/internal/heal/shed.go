package heal

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
)

const (
	// A host moves chunks to one that has filled less of its offered space, by this fraction.
	// The gap is wide enough that hosts which are about even move nothing.
	minImbalance = 0.08
	// maxBalanceBytes is the most that one check moves for evenness alone, or copies for sites alone.
	maxBalanceBytes = 1 << 30
	// Up to maxUnfinished failed handovers are tried again, in unfinishedChecks checks.
	maxUnfinished    = 1 << 14
	unfinishedChecks = 8
)

// shed moves chunks to other hosts: all that is past this host's limit, or else some to a
// much emptier host. A chunk is first copied and only then handed over, which deletes it
// here. So a move never leaves it with fewer than k copies.
func (c *check) shed(ctx context.Context) error {
	room, err := c.Public.Room()
	if err != nil {
		return err
	}
	usage, err := c.Public.Usage()
	if err != nil || usage.Chunks == 0 {
		return err
	}
	if room < 0 {
		err = c.move(ctx, -room, func(n space.Note) *placement.Job { return c.job(n, c.self) })
		room, _ = c.Public.Room()
		c.Excess = min(max(-room, 0), usage.Bytes)
		return err
	}
	to, bytes := c.emptier(usage.Bytes)
	if bytes <= 0 {
		return nil
	}
	others := slices.DeleteFunc(c.placer.Hosts(), func(d crypto.DeviceID) bool { return d == to })
	return c.move(ctx, bytes, func(n space.Note) *placement.Job {
		job := c.job(n, c.self)
		job.Avoid = append(job.Avoid, others...)
		if n.Claims.NeededBy(to) { // That machine would be lost together with one of its copies.
			return nil
		}
		// A chunk larger than the imbalance could be sent straight back. Any other moves
		// only if its new copy replaces exactly this one.
		if n.Size > bytes || n.HeldBy(to) || job.Missing(job.Holders) != 1 || c.narrows(job, to) {
			return nil
		}
		return job
	})
}

// emptier picks one of the hosts that are much emptier than this one, and how much
// to move there. Fuller hosts all do this at once, so each fills only its part of the gap.
func (c *check) emptier(used int64) (to crypto.DeviceID, bytes int64) {
	self, _ := c.roster.Member(c.self)
	if !self.Hosts() {
		return to, 0
	}
	fill := func(used, offered int64) float64 { return float64(used) / float64(offered) }
	own := fill(used, self.Offered)
	var emptier []crypto.DeviceID
	for _, host := range c.placer.Hosts() {
		if m, _ := c.roster.Member(host); m.Hosts() && c.info[host].Room > 0 && fill(c.info[host].Used, m.Offered) < own*(1-minImbalance) {
			emptier = append(emptier, host)
		}
	}
	if len(emptier) == 0 {
		return to, 0
	}
	to = emptier[rand.IntN(len(emptier))]
	target, _ := c.roster.Member(to)
	theirs := fill(c.info[to].Used, target.Offered)
	givers := 1.0
	for _, host := range c.placer.Hosts() {
		if m, _ := c.roster.Member(host); m.Hosts() && fill(c.info[host].Used, m.Offered)*(1-minImbalance) > theirs {
			givers++
		}
	}
	// part is what each of so many givers must move for all to end as full as the target.
	// It is raised towards part(1) if it would be too small for any chunk to fit.
	part := func(givers float64) int64 {
		return int64((own - theirs) / (1/float64(self.Offered) + givers/float64(target.Offered)))
	}
	return to, min(max(part(givers), min(part(1), crypto.MaxSealed/2)), c.info[to].Room, maxBalanceBytes)
}

// narrows reports whether replacing this host by another would cost a chunk a site or its second owner.
func (c *check) narrows(job *placement.Job, to crypto.DeviceID) bool {
	return redundancy.Narrows(job.Spread, placement.Holders(c.roster, job.Holders), placement.Holders(c.roster, append(job.Staying(), to)))
}

// mayHandOver leaves out a chunk that is waiting out its undo window, one whose claims were
// lost with the index, and one claimed in a swarm that this host was in before. No host here
// knows that claimant, so none would vouch.
func (c *check) mayHandOver(n space.Note) bool {
	return n.Claims.Needed() && !n.Unsure && len(c.withKnownClaims(n).Claims) == len(n.Claims)
}

// move goes through the chunks, from a random place on, until about bytes have left.
// plan returns the job that readies a chunk to leave, or nil if it should stay.
func (c *check) move(ctx context.Context, bytes int64, plan func(space.Note) *placement.Job) error {
	start := crypto.ID(crypto.NewSecret())
	all := space.Everything()
	online := append(c.placer.Hosts(), c.self)
	var picked int64
	chosen := func(n space.Note) bool {
		if picked >= bytes || !c.mayHandOver(n) {
			return false
		}
		// Only holders that are online can vouch. So a chunk with a holder that is away
		// needs an extra copy, which plan allows only when this host is past its limit.
		job := plan(c.withVouchersOnly(n, online))
		if job == nil {
			return false
		}
		missing := job.Missing(job.Holders)
		if missing > len(c.placer.Candidates(job)) || missing > 0 && !c.placeable(job) || !c.keepsSites(job) {
			return false
		}
		picked += n.Size
		return true
	}
	return c.inBatches([]space.Range{{First: start, Last: all.Last}, {Last: start}}, transfer.MaxOffer, batchBytes, chosen,
		func(notes []space.Note) error {
			var jobs []*placement.Job
			for _, n := range notes {
				if job := plan(c.withVouchersOnly(n, online)); job != nil {
					jobs = append(jobs, job)
				}
			}
			err := c.copyAndHandOver(ctx, jobs)
			if err == nil && picked >= bytes {
				err = errEnough
			}
			return err
		})
}

// copyAndHandOver gives chunks the copies that they need elsewhere. Those that got them
// all go to HandOver, which deletes them here once their holders have vouched.
func (c *check) copyAndHandOver(ctx context.Context, jobs []*placement.Job) error {
	if err := c.place(ctx, jobs); err != nil {
		return err
	}
	var ready []space.Note
	for _, job := range jobs {
		if job.Missing(job.Holders) <= 0 {
			ready = append(ready, job.Note)
		}
	}
	moved, err := c.HandOver(ctx, ready)
	c.Moved = space.Usage{Chunks: c.Moved.Chunks + moved.Chunks, Bytes: c.Moved.Bytes + moved.Bytes}
	if moved.Chunks < int64(len(ready)) {
		for _, n := range ready {
			if _, known := c.unfinished[n.ID]; !known && len(c.unfinished) < maxUnfinished {
				c.unfinished[n.ID] = c.checks
			}
		}
	}
	return err
}

// finishMoves tries again the handovers that failed, as both do when two holders of
// a chunk move it at once. It makes no more copies, and after a few checks leaves
// the surplus to an election.
func (c *check) finishMoves(ctx context.Context) error {
	maps.DeleteFunc(c.unfinished, func(_ crypto.ID, since int) bool { return c.checks-since > unfinishedChecks })
	notes, err := c.Public.Notes(slices.Collect(maps.Keys(c.unfinished)))
	online := c.placer.Hosts()
	var jobs []*placement.Job
	for _, n := range notes {
		if job := c.job(c.withVouchersOnly(n, online), c.self); n.HeldBy(c.self) && job.Missing(job.Holders) <= 0 {
			job.Avoid = online // So that no host gets another copy.
			jobs = append(jobs, job)
		}
	}
	if err != nil || len(jobs) == 0 {
		return err
	}
	return c.copyAndHandOver(ctx, jobs)
}

// withVouchersOnly keeps, of a note's other holders, those that could vouch in a handover
// now: they are online, still offer space, and are not past their own limit.
func (c *check) withVouchersOnly(n space.Note, online []crypto.DeviceID) space.Note {
	n.Holders = slices.DeleteFunc(slices.Clone(n.Holders), func(d crypto.DeviceID) bool {
		member, _ := c.roster.Member(d)
		return d != c.self && (!slices.Contains(online, d) || !member.Hosts() || c.info[d].Used > member.Offered)
	})
	return n
}
