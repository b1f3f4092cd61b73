package heal

import (
	"context"
	"maps"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
)

const (
	batchBytes = 32 << 20
	// takeOver is every how many checks a holder that is not the first repairs too.
	// The first may know other fellows, or be on too seldom to see a grace period out.
	takeOver = 4
)

// live returns the holders that count: members that are here, or away within the grace period.
func (c *check) live(holders []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(holders), func(d crypto.DeviceID) bool { return !c.active(d) || c.memory.gone(d, c.AwayGrace) })
}

// job is for bringing a chunk to k holders, not counting those in except.
func (c *check) job(n space.Note, except ...crypto.DeviceID) *placement.Job {
	k, _ := c.roster.Copies()
	n.Holders = c.live(n.Holders)
	job := &placement.Job{Note: n, Avoid: slices.Clone(except), Missing: func(holders []crypto.DeviceID) int {
		return k - len(slices.DeleteFunc(slices.Clone(holders), func(d crypto.DeviceID) bool { return slices.Contains(except, d) }))
	}}
	if len(n.Claims) == 1 { // A copy on the only machine that wants it is no backup.
		job.Avoid = append(job.Avoid, n.Claims[0].Device)
	}
	return job
}

// placeable reports whether a job is short and some host has room for it.
func (c *check) placeable(job *placement.Job) bool {
	return job.Missing(job.Holders) > 0 &&
		slices.ContainsFunc(c.placer.Candidates(job), func(host crypto.DeviceID) bool { return c.info[host].Room >= job.Size })
}

// repair copies the chunks that have fewer than k holders, those with the fewest first.
func (c *check) repair(ctx context.Context) error {
	online := append(c.placer.Hosts(), c.self)
	due := func(n space.Note) (holders int, ok bool) {
		job := c.job(n)
		// A chunk with no claim on record has nobody to be repaired for.
		if len(n.Claims) == 0 && !n.Unsure || n.Spare || !c.placeable(job) {
			return 0, false
		}
		awake := slices.DeleteFunc(slices.Clone(job.Holders), func(d crypto.DeviceID) bool { return !slices.Contains(online, d) })
		return len(job.Holders), c.thorough || c.checks%takeOver == 0 || len(awake) == 0 || placement.Order(c.roster, n.ID, awake)[0] == c.self
	}
	levels := map[int]bool{}
	err := c.Public.Scan(space.Everything(), func(n space.Note) bool {
		if holders, ok := due(n); ok {
			levels[holders] = true
		}
		return true
	})
	for _, level := range slices.Sorted(maps.Keys(levels)) {
		if err != nil {
			break
		}
		err = c.inBatches([]space.Range{space.Everything()}, transfer.MaxOffer, batchBytes,
			func(n space.Note) bool {
				holders, ok := due(n)
				return ok && holders == level
			},
			func(notes []space.Note) error {
				jobs := make([]*placement.Job, len(notes))
				for i, n := range notes {
					jobs[i] = c.job(n)
				}
				return c.place(ctx, jobs)
			})
	}
	return err
}

// place asks before it copies, which first corrects the list of fellows.
func (c *check) place(ctx context.Context, jobs []*placement.Job) error {
	for _, answer := range c.placer.Place(ctx, jobs) {
		if err := c.Public.Correct(answer.Host, answer.Notes); err != nil {
			return err
		}
	}
	return ctx.Err()
}
