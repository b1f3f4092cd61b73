package forward

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"kith/backup/claim"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

// carryOut does what can be done of an order now, and puts the rest back.
func (f *Forwarder) carryOut(ctx context.Context, t *ticket) {
	file, err := f.queue.read(t)
	var jobs []*placement.Job
	if err == nil && !t.expired() {
		jobs, err = f.jobs(file.Order)
	}
	if err != nil || t.expired() {
		f.gaveUp.ring()
	}
	tried, sendErr := f.send(ctx, file, jobs)
	file.Order.Items = f.leftOf(jobs)
	f.scheduleRetries(tried, file.Order.Items)
	if err = errors.Join(err, sendErr, f.queue.finish(t, file)); err != nil && ctx.Err() == nil {
		f.Log.Warn("could not pass chunks on", "error", err)
	}
	if f.Backlogs()[t.claimant].Moving == 0 {
		f.mu.Lock()
		maps.DeleteFunc(f.tooSmall, func(p pair, _ bool) bool { return p.device == t.claimant })
		f.mu.Unlock()
		f.collectSoon(t.claimant)
	}
}

// jobs leaves out the chunks that are no longer here, or that the claimant has released.
func (f *Forwarder) jobs(order transfer.Order) (jobs []*placement.Job, err error) {
	ids := make([]crypto.ID, len(order.Items))
	for i, item := range order.Items {
		ids[i] = item.ID
	}
	notes, err := f.Public.Notes(ids)
	if err != nil {
		return nil, err
	}
	r := f.Mesh.Roster()
	for i, n := range notes {
		if !n.HeldBy(f.Mesh.Self()) || !n.Claims.NeededBy(order.Claimant) {
			continue
		}
		// The first release would refuse the whole offer for a claim from an earlier swarm.
		n.Claims = slices.DeleteFunc(slices.Clone(n.Claims), func(c claim.Claim) bool {
			_, known := r.Member(c.Device)
			return !known
		})
		to := slices.DeleteFunc(slices.Clone(order.Items[i].To), func(host crypto.DeviceID) bool { return host == f.Mesh.Self() })
		// The offer that brought the chunk has named the targets as holders already.
		n.Holders = slices.DeleteFunc(slices.Clone(n.Holders), func(host crypto.DeviceID) bool { return slices.Contains(to, host) })
		if len(to) > 0 {
			jobs = append(jobs, &placement.Job{Note: n, To: to})
		}
	}
	return jobs, nil
}

// send gets an order's chunks on their way to the targets that are within reach, and returns those.
func (f *Forwarder) send(ctx context.Context, file orderFile, jobs []*placement.Job) (tried []crypto.DeviceID, err error) {
	reached := f.reached()
	away := func(host crypto.DeviceID) bool { return !slices.Contains(reached, host) }
	var fellows []crypto.DeviceID
	for _, job := range jobs {
		tried = addNew(tried, job.To)
		fellows = addNew(fellows, job.Holders)
	}
	tried = slices.DeleteFunc(tried, away)
	fellows = slices.DeleteFunc(fellows, away)
	for _, host := range f.placer.Hosts() {
		if away(host) {
			f.placer.Fail(host, wire.ErrOffline)
		}
	}
	for _, host := range slices.Concat(tried, fellows) {
		f.placer.Add(host)
	}

	// Only the claimant's own order may be left to a fellow, so that two hosts cannot leave it to each other.
	order := file.Order
	way := placement.Way{Once: true, FromHolders: file.From == order.Claimant && len(tried) > 0 && len(fellows) > 0, Terms: order.Terms}
	if order.Later && len(tried) > 0 {
		f.spareSmallSites(ctx, order.Claimant, jobs, tried)
	}
	var answers []placement.Answer
	if way.FromHolders { // The index may list a fellow that was only meant to get a copy.
		answers = f.placer.AskOf(ctx, fellows, jobs)
	}
	for _, a := range append(answers, f.placer.Send(ctx, jobs, way)...) {
		err = errors.Join(err, f.Public.Correct(a.Host, a.Notes))
	}
	return tried, err
}

// spareSmallSites gives up the copies for a host at another site that has no room for all of
// them. Only the claimant knows which chunks make whole folders, so that room is left to it.
func (f *Forwarder) spareSmallSites(ctx context.Context, claimant crypto.DeviceID, jobs []*placement.Job, targets []crypto.DeviceID) {
	accounts := f.placer.RecentAccounts(ctx, targets)
	sites := f.Mesh.Roster().Sites()
	for host, account := range accounts {
		p := pair{claimant, host}
		waiting := f.queue.backlogs([]crypto.DeviceID{host}, nil)[claimant].Moving
		f.mu.Lock()
		tooSmall, weighed := f.tooSmall[p]
		if !weighed && waiting > 0 { // Later on, its room has shrunk by chunks that still count as waiting.
			tooSmall = account.Room < waiting && sites.Distance(claimant, host) > redundancy.Together
			f.tooSmall[p] = tooSmall
		}
		f.mu.Unlock()
		for _, job := range jobs {
			if tooSmall {
				job.Avoid = append(job.Avoid, host)
				job.Declined = append(job.Declined, host)
			}
		}
	}
}

// leftOf returns the copies that still wait for their hosts. One that a host has declined, or
// that is for a member which no longer hosts, is given up.
func (f *Forwarder) leftOf(jobs []*placement.Job) (left []transfer.Item) {
	r := f.Mesh.Roster()
	for _, job := range jobs {
		item := transfer.Item{ID: job.ID, Size: job.Size}
		for _, host := range job.To {
			member, _ := r.Member(host)
			switch {
			case job.HeldBy(host) || slices.Contains(job.Promised, host):
			case slices.Contains(job.Declined, host) || !member.Hosts():
				f.gaveUp.ring()
			default:
				item.To = append(item.To, host)
			}
		}
		if len(item.To) > 0 {
			left = append(left, item)
		}
	}
	return left
}

// scheduleRetries leaves alone for a while each host that was tried, and still lacks something.
func (f *Forwarder) scheduleRetries(tried []crypto.DeviceID, left []transfer.Item) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, host := range tried {
		switch {
		case time.Now().Before(f.retries[host].at): // Another order has just failed there.
		case slices.ContainsFunc(left, func(item transfer.Item) bool { return slices.Contains(item.To, host) }):
			f.retryLater(host)
		default:
			delete(f.retries, host)
		}
	}
}

// retryLater needs f.mu.
func (f *Forwarder) retryLater(host crypto.DeviceID) {
	wait := min(max(2*f.retries[host].wait, firstRetry), lastRetry)
	f.retries[host] = retry{time.Now().Add(wait), wait}
	time.AfterFunc(wait, f.wake.ring)
}
