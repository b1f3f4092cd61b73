package placement

import (
	"context"
	"slices"

	"kith/crypto"
)

// Send gets the copies that are short on their way. When a host is full or fails, the next
// in order takes the copy. It returns the hosts' answers in the order given, and stops when
// no host is left to try.
func (p *Placer) Send(ctx context.Context, jobs []*Job, way Way) (answers []Answer) {
	for ctx.Err() == nil && !way.Stopped() {
		r := &router{Way: way, self: p.Mesh.Self()}
		for _, job := range jobs {
			picks, spare := p.unserved(job)
			if len(picks) == 0 {
				continue
			}
			if r.hosts == nil && (way.Once || way.FirstCopyOnly) {
				r.hosts = p.RecentAccounts(ctx, p.concerned(jobs, way))
			}
			r.route(job, picks, spare)
		}
		if len(r.shipments)+len(r.requests) == 0 {
			break
		}
		answers = append(answers, p.carryOut(ctx, r)...)
	}
	return answers
}

// concerned returns the hosts that could have a part in sending some chunks. No other is waited for.
func (p *Placer) concerned(jobs []*Job, way Way) []crypto.DeviceID {
	return those(p.Hosts(), func(host crypto.DeviceID) bool {
		return slices.ContainsFunc(jobs, func(job *Job) bool {
			return job.To == nil || slices.Contains(job.To, host) || way.FromHolders && job.HeldBy(host)
		})
	})
}

// unserved returns the hosts that should get a copy of a chunk and have been promised none,
// and the others that could take one.
func (p *Placer) unserved(job *Job) (picks, spare []crypto.DeviceID) {
	job = job.expecting(job.Promised)
	switch {
	case job.To != nil:
		return those(p.Candidates(job), func(host crypto.DeviceID) bool { return slices.Contains(job.To, host) }), nil
	case job.Size == 0:
		return nil, nil
	}
	picks = p.Picks(job)
	return picks, those(p.Candidates(job), func(host crypto.DeviceID) bool { return !slices.Contains(picks, host) })
}

// SendLater is for chunks to which the hosts in use cannot give all their copies. It picks among
// some hosts that are away, and orders the nearest holder to serve those when it meets them.
func (p *Placer) SendLater(ctx context.Context, jobs []*Job, way Way, away []crypto.DeviceID) {
	r := &router{Way: way, self: p.Mesh.Self()}
	r.Later = true
	for _, job := range jobs {
		now, _ := p.unserved(job)
		picks := p.picksAmong(away, job.expecting(slices.Concat(job.Promised, now)))
		if len(picks) == 0 || job.Size == 0 {
			continue
		}
		if r.hosts == nil {
			r.hosts = p.RecentAccounts(ctx, p.Hosts())
		}
		if sources := r.nearest(r.sources(job)); len(sources) > 0 {
			r.request(forChunk(job.ID, sources), job, picks...)
		}
	}
	p.carryOut(ctx, r)
}
