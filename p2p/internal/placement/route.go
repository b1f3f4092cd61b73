package placement

import (
	"slices"

	"kith/crypto"
	"kith/p2p/internal/transfer"
)

// A Way says how copies get to the hosts that were chosen for them. In the zero Way, the
// sender uploads every copy itself.
type Way struct {
	// Once has the sender upload a chunk to one host, and order that host to pass it on.
	// It still uploads the copies for hosts that do not forward, or that the others cannot reach.
	Once bool
	// FirstCopyOnly leaves those copies for later, as long as some other machine has the chunk.
	FirstCopyOnly bool
	// FromHolders lets a host that has a chunk already be ordered to pass it on.
	FromHolders bool
	// Terms go into the orders.
	transfer.Terms
	// Stop, once it is closed, lets the offers that are under way finish, and begins no more.
	Stop <-chan struct{}
}

// Stopped reports whether Stop is closed.
func (w Way) Stopped() bool {
	select {
	case <-w.Stop:
		return true
	default:
		return false
	}
}

// A shipment is one upload of a chunk.
type shipment struct {
	job *Job
	// intended are the holders that the offer names, so that they know each other even if the sender dies now.
	intended []crypto.DeviceID
	// entries are the hosts that may take it. The first to have a free turn does.
	entries []crypto.DeviceID
	// onward are the hosts that should have it in the end. The one that takes it is ordered to serve the others.
	onward []crypto.DeviceID
}

// A request is for a host to pass a chunk on.
type request struct {
	job *Job
	to  []crypto.DeviceID
}

// A plan is the next step for some chunks.
type plan struct {
	shipments []*shipment
	requests  map[crypto.DeviceID][]request
}

// A router plans from what the hosts have last said of themselves.
type router struct {
	Way
	self  crypto.DeviceID
	hosts map[crypto.DeviceID]Account
	plan
}

// route plans the next step that brings a chunk closer to the hosts picked for it. spare are
// the other hosts that could take a copy.
func (r *router) route(job *Job, picks, spare []crypto.DeviceID) {
	intended := slices.Concat(job.Holders, job.Promised, picks)
	ship := func(entries, onward []crypto.DeviceID) {
		r.shipments = append(r.shipments, &shipment{job: job, intended: intended, entries: entries, onward: onward})
	}
	if r.Once {
		picks = slices.DeleteFunc(slices.Clone(picks), func(target crypto.DeviceID) bool { return r.leaveToHolder(job, target) })
	}
	if len(picks) == 0 || r.FirstCopyOnly && slices.ContainsFunc(job.Holders, func(d crypto.DeviceID) bool { return d != r.self }) {
		return
	}
	chain := those(picks, func(host crypto.DeviceID) bool { return r.Once && r.takesPart(host, job) })
	switch {
	case len(chain) > 0:
		ship(r.entries(job, chain, spare), chain)
	case r.FirstCopyOnly:
		ship(r.nearest(picks), nil)
	}
	for _, host := range picks {
		if !r.FirstCopyOnly && !slices.Contains(chain, host) {
			ship([]crypto.DeviceID{host}, nil)
		}
	}
}

// takesPart reports whether a host can be a link in a chain. One that is full is offered its
// copy directly, so that the sender hears its refusal and picks another.
func (r *router) takesPart(host crypto.DeviceID, job *Job) bool {
	return r.hosts[host].Forwarding != nil && r.hosts[host].Room >= job.Size
}

// entries returns where a chain may begin: at home if it can, and at a host that reaches as
// many of the others as any does.
//
// If no host of the chain is at home, a claimant begins with one there that is not in it. That
// is a copy too many, until an election prunes one, but the claimant need not wait for its uplink.
func (r *router) entries(job *Job, chain, spare []crypto.DeviceID) []crypto.DeviceID {
	reached := func(host crypto.DeviceID) int { return len(r.hosts[host].reachedOf(chain)) }
	if r.self == r.Claimant && !slices.ContainsFunc(chain, r.near) {
		atHome := those(spare, func(host crypto.DeviceID) bool {
			return r.near(host) && r.takesPart(host, job) && reached(host) == len(chain)
		})
		if len(atHome) > 0 {
			return atHome
		}
	}
	entries := r.nearest(chain)
	most := 0
	for _, host := range entries {
		most = max(most, reached(host))
	}
	return those(entries, func(host crypto.DeviceID) bool { return reached(host) == most })
}

// leaveToHolder orders a host that has a chunk to send a distant one its copy, and reports
// whether there was one to order. It prefers one that is not at home, whose uplink is not the sender's.
func (r *router) leaveToHolder(job *Job, target crypto.DeviceID) bool {
	if !r.FromHolders || r.near(target) || !r.takesPart(target, job) {
		return false
	}
	sources := those(r.sources(job), func(host crypto.DeviceID) bool { return r.hosts[host].reaches(target) })
	if distant := those(sources, func(host crypto.DeviceID) bool { return !r.near(host) }); len(distant) > 0 || r.self != r.Claimant {
		sources = distant
	}
	if len(sources) > 0 {
		r.request(forChunk(job.ID, sources), job, target)
	}
	return len(sources) > 0
}

// sources returns the holders of a chunk that can be ordered to pass it on.
func (r *router) sources(job *Job) []crypto.DeviceID {
	return those(job.Holders, func(host crypto.DeviceID) bool {
		return r.hosts[host].Forwarding != nil && !slices.Contains(job.refusedOrder, host)
	})
}

func (p *plan) request(host crypto.DeviceID, job *Job, to ...crypto.DeviceID) {
	if p.requests == nil {
		p.requests = map[crypto.DeviceID][]request{}
	}
	requests := p.requests[host]
	if last := len(requests) - 1; last >= 0 && requests[last].job == job {
		requests[last].to = append(requests[last].to, to...)
		return
	}
	p.requests[host] = append(requests, request{job, slices.Clone(to)})
}

func (r *router) near(host crypto.DeviceID) bool { return r.hosts[host].Near }

// nearest returns those of the hosts that are at home, or all if none is.
func (r *router) nearest(hosts []crypto.DeviceID) []crypto.DeviceID {
	if near := those(hosts, r.near); len(near) > 0 {
		return near
	}
	return hosts
}

// forChunk picks one of some hosts, each for about as many chunks as the others.
func forChunk(id crypto.ID, hosts []crypto.DeviceID) crypto.DeviceID {
	return slices.SortedFunc(slices.Values(hosts), crypto.DeviceID.Compare)[int(id[len(id)-1])%len(hosts)]
}

func those(hosts []crypto.DeviceID, keep func(crypto.DeviceID) bool) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool { return !keep(host) })
}
