package placement

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/transfer"
)

// A host passes chunks on only once it has answered the offer that brought them. So offers
// are large while much is waiting, which saves round trips and syncs, and get smaller
// towards the end, when the hosts further down a chain would be kept waiting.
const smallestOffer, largestOffer = 512 << 10, 16 << 20

// A round carries out one plan, with all hosts at work at once.
type round struct {
	*Placer
	router  *router
	running sync.WaitGroup

	mu sync.Mutex
	// waiting are the shipments that each host could still take. Its channel in nothingLeft is closed when there is none.
	waiting     map[crypto.DeviceID][]*shipment
	nothingLeft map[crypto.DeviceID]chan struct{}
	answers     []Answer
}

// carryOut returns the hosts' answers, and corrects the jobs by them.
func (p *Placer) carryOut(ctx context.Context, planned *router) []Answer {
	r := &round{Placer: p, router: planned, waiting: map[crypto.DeviceID][]*shipment{}, nothingLeft: map[crypto.DeviceID]chan struct{}{}}
	for _, s := range planned.shipments {
		p.uploads.waiting.Add(s.job.Size)
		for _, host := range s.entries {
			r.waiting[host] = append(r.waiting[host], s)
			r.nothingLeft[host] = make(chan struct{})
		}
	}
	for _, host := range slices.Collect(maps.Keys(r.waiting)) {
		for range requestsAtOnce {
			r.running.Go(func() { r.uploadTo(ctx, host) })
		}
	}
	fanout.Each(slices.Collect(maps.Keys(planned.requests)), func(host crypto.DeviceID) error {
		r.order(ctx, host, planned.requests[host])
		return nil
	})
	r.running.Wait()
	for _, s := range planned.shipments {
		if len(s.entries) > 0 { // No host took it.
			p.uploads.waiting.Add(-s.job.Size)
		}
	}
	return r.answers
}

// uploadTo keeps its turn until the round has nothing left for the host, so that earlier
// batches are finished first.
func (r *round) uploadTo(ctx context.Context, host crypto.DeviceID) {
	l := r.lane(laneKey{host: host, uploads: true})
	if !r.takeTurn(ctx, host, l, r.nothingLeft[host]) {
		return
	}
	for slices.Contains(r.Hosts(), host) && !r.router.Stopped() {
		taken, notes := r.take(host, l.mostToOffer())
		if len(taken) == 0 {
			break
		}
		began, stop := time.Now(), r.uploads.time()
		answers, err := r.offer(ctx, host, notes)
		stop()
		if err != nil {
			r.Fail(host, err)
		}
		if onward := r.record(host, taken, answers); len(onward) > 0 {
			r.running.Go(func() { r.order(ctx, host, onward) })
		}
		if l.narrows(notes, time.Since(began)) {
			return
		}
	}
	l.endTurn()
}

// take gives a host the shipments for its next offer, and takes them from the other hosts.
func (r *round) take(host crypto.DeviceID, most int64) (taken []*shipment, notes []space.Note) {
	r.mu.Lock()
	defer r.mu.Unlock()
	turns := int64(requestsAtOnce * len(r.waiting))
	size := max(min(r.uploads.waiting.Load()/(2*turns), most), smallestOffer)
	for _, s := range r.waiting[host] {
		if size <= 0 || len(taken) == transfer.MaxOffer {
			break
		}
		size -= s.job.Size
		r.uploads.waiting.Add(-s.job.Size)
		s.entries = nil
		s.job.Avoid = append(slices.Clip(s.job.Avoid), host) // It gets one offer, whatever comes of it.
		note := s.job.Note
		note.Holders = s.intended
		taken = append(taken, s)
		notes = append(notes, note)
	}
	for other, waiting := range r.waiting {
		r.waiting[other] = slices.DeleteFunc(waiting, func(s *shipment) bool { return len(s.entries) == 0 })
		if len(waiting) > 0 && len(r.waiting[other]) == 0 {
			close(r.nothingLeft[other])
		}
	}
	return taken, notes
}

// record takes in a host's answers to an offer, and returns what it is to pass on. A host
// that failed may still have answered for the first of the shipments.
func (r *round) record(host crypto.DeviceID, taken []*shipment, answers []space.Note) (onward []request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answers = append(r.answers, Answer{host, answers})
	for i, note := range answers {
		s := taken[i]
		s.job.correct(host, note)
		if !note.HeldBy(host) {
			s.job.Declined = append(s.job.Declined, host)
		} else if to := r.router.hosts[host].reachedOf(s.onward); len(to) > 0 {
			onward = append(onward, request{s.job, to})
		}
	}
	return onward
}

// order asks a host to pass chunks on. What it does not promise is left for the next plan.
func (r *round) order(ctx context.Context, host crypto.DeviceID, requests []request) {
	for part := range slices.Chunk(requests, transfer.MaxOffer) {
		order := transfer.Order{Terms: r.router.Terms}
		for _, one := range part {
			order.Items = append(order.Items, transfer.Item{ID: one.job.ID, Size: one.job.Size, To: one.to})
		}
		var promised bool
		r.inTurn(ctx, host, func() ([]space.Note, error) {
			err := r.Client.Forward(ctx, host, order)
			promised = err == nil
			if _, refused := errors.AsType[transfer.Refusal](err); refused {
				return nil, nil // It can still take chunks.
			}
			return nil, err
		})
		r.mu.Lock()
		for _, one := range part {
			if promised {
				one.job.Promised = append(one.job.Promised, one.to...)
			} else {
				one.job.refusedOrder = append(one.job.refusedOrder, host)
			}
		}
		r.mu.Unlock()
	}
}

// uploads is the state of all of a placer's rounds together.
type uploads struct {
	waiting atomic.Int64 // The bytes that are planned, and in no offer yet.

	mu       sync.Mutex
	underWay int
	changed  time.Time
	busy     time.Duration
}

// UploadTime returns for how long some offer has been under way.
func (p *Placer) UploadTime() time.Duration {
	p.uploads.mu.Lock()
	defer p.uploads.mu.Unlock()
	return p.uploads.busy
}

// time counts an offer as under way until stop is called.
func (u *uploads) time() (stop func()) {
	change := func(by int) {
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.underWay > 0 {
			u.busy += time.Since(u.changed)
		}
		u.underWay += by
		u.changed = time.Now()
	}
	change(+1)
	return func() { change(-1) }
}
