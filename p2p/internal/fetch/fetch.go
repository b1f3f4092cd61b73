// Package fetch gets chunks from whichever holders are quickest, and moves on
// from one that is slow, gone or wrong.
package fetch

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"kith/crypto"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/transfer"
)

const (
	// A second holder is tried when the first has taken hedgeFactor times as long
	// as chunks usually do, and at least minHedge.
	hedgeFactor, minHedge = 4, 500 * time.Millisecond
	// askTimeout bounds asking a host whether it holds a chunk.
	askTimeout = 30 * time.Second
	// maxAsking bounds the questions left open with a host that has stalled.
	maxAsking = 48
)

// An UnavailableError says why no host gave a chunk.
type UnavailableError struct {
	ID crypto.ID
	// Offline names the hosts that hold it, or may, and did not answer.
	Offline []string
	// Damaged names the hosts whose copy did not match its ID.
	Damaged []string
}

func (e *UnavailableError) Error() string {
	text := fmt.Sprintf("no host that is online has chunk %.16s", e.ID)
	if len(e.Damaged) > 0 {
		text += "; the copy on " + strings.Join(e.Damaged, ", ") + " does not match its ID"
	}
	if len(e.Offline) > 0 {
		text += "; try again when one of these is back: " + strings.Join(e.Offline, ", ")
	}
	return text
}

// A Fetcher remembers how fast each host has been, for one job such as a restore.
// It is safe for concurrent use.
type Fetcher struct {
	Mesh   *mesh.Mesh
	Client *transfer.Client
	// Likely connects to, and returns, the hosts that probably hold the chunks.
	// It is called once, when first needed.
	Likely func(context.Context) []crypto.DeviceID
	// Damaged, if set, is told of each copy that does not match its ID.
	Damaged func(host crypto.DeviceID, id crypto.ID)

	likelyOnce, allOnce sync.Once
	likely              []crypto.DeviceID

	mu      sync.Mutex
	hosts   map[crypto.DeviceID]*load
	typical time.Duration
}

type load struct {
	getting, asking int
	pace            time.Duration // How long a chunk takes, per request under way.
}

// Get returns a verified chunk. known are hosts believed to hold it, if any.
func (f *Fetcher) Get(ctx context.Context, id crypto.ID, known []crypto.DeviceID) (crypto.Chunk, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s := &search{Fetcher: f, id: id, known: known, outcome: map[crypto.DeviceID]error{}, events: make(chan event)}
	s.ready = s.online(known)
	// Each step casts wider, and is taken only when the one before has failed.
	s.steps = []func() []crypto.DeviceID{
		func() []crypto.DeviceID {
			f.likelyOnce.Do(func() { f.likely = f.Likely(context.WithoutCancel(ctx)) })
			return slices.Concat(known, f.likely, []crypto.DeviceID{f.Mesh.Self()})
		},
		func() []crypto.DeviceID {
			all := f.Mesh.Roster().Active()
			f.allOnce.Do(func() {
				f.Mesh.Reach(context.WithoutCancel(ctx), slices.DeleteFunc(slices.Clone(all), func(d crypto.DeviceID) bool { return slices.Contains(f.likely, d) }))
			})
			return all
		},
	}
	return s.run(ctx)
}

// with gives access to what is known of a host.
func (f *Fetcher) with(host crypto.DeviceID, use func(*load)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.hosts == nil {
		f.hosts = map[crypto.DeviceID]*load{}
	}
	if f.hosts[host] == nil {
		f.hosts[host] = new(load)
	}
	use(f.hosts[host])
}

// quickest returns the index of the holder that should deliver soonest.
func (f *Fetcher) quickest(holders []crypto.DeviceID) int {
	best, bestWait := 0, time.Duration(1<<63-1)
	for _, i := range rand.Perm(len(holders)) {
		f.with(holders[i], func(l *load) {
			wait := time.Duration(l.getting+1) * max(l.pace, f.typical/8, time.Microsecond)
			if holders[i] == f.Mesh.Self() {
				wait = 0
			}
			if wait < bestWait {
				best, bestWait = i, wait
			}
		})
	}
	return best
}

// A search is the pursuit of one chunk.
type search struct {
	*Fetcher
	id    crypto.ID
	known []crypto.DeviceID
	steps []func() []crypto.DeviceID

	ready   []crypto.DeviceID         // Holders not yet tried.
	outcome map[crypto.DeviceID]error // Hosts asked or tried; nil while unanswered.
	events  chan event
	// Requests under way.
	gets, questions int
}

type event struct {
	host  crypto.DeviceID
	isGet bool
	chunk crypto.Chunk
	err   error
}

func (s *search) online(hosts []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(d crypto.DeviceID) bool { return d != s.Mesh.Self() && !s.Mesh.Online(d) })
}

func (s *search) run(ctx context.Context) (crypto.Chunk, error) {
	var next <-chan time.Time // When to start a get; nil means now, if none is under way.
	for {
		if next == nil && len(s.ready) > 0 {
			next = time.After(s.startGet(ctx))
		}
		if s.gets+s.questions+len(s.ready) == 0 {
			if len(s.steps) == 0 {
				return crypto.Chunk{}, s.unavailable()
			}
			s.widen(ctx)
			continue
		}
		asked := time.Now()
		select {
		case <-ctx.Done():
			return crypto.Chunk{}, ctx.Err()
		case <-next:
			if next = nil; len(s.ready) == 0 && len(s.steps) > 1 {
				s.widen(ctx)
			}
		case e := <-s.events:
			switch s.take(e); {
			case e.isGet && e.err == nil:
				return e.chunk, nil
			case e.isGet:
				next = nil
			case e.err == nil && s.gets == 0 && len(s.ready) == 1 && s.questions > 0:
				// The other holders get a moment to answer, so that there is a choice.
				next = time.After(min(time.Since(asked)/2+time.Millisecond, minHedge))
			}
		}
	}
}

func (s *search) take(e event) {
	s.outcome[e.host] = e.err
	if e.isGet {
		s.gets--
	} else if s.questions--; e.err == nil {
		s.ready = append(s.ready, e.host)
	}
	if errors.Is(e.err, transfer.ErrDamaged) && s.Damaged != nil {
		s.Damaged(e.host, s.id)
	}
}

func (s *search) report(ctx context.Context, e event) {
	select {
	case s.events <- e:
	case <-ctx.Done():
	}
}

// startGet returns how long to wait before trying another holder as well.
func (s *search) startGet(ctx context.Context) (patience time.Duration) {
	i := s.quickest(s.ready)
	host := s.ready[i]
	s.ready, s.outcome[host] = slices.Delete(s.ready, i, i+1), nil
	s.gets++
	var sharing int
	s.with(host, func(l *load) {
		l.getting++
		sharing, patience = l.getting, max(hedgeFactor*s.typical, minHedge)
		if s.typical == 0 {
			patience = 10 * minHedge
		}
	})
	go func() {
		start := time.Now()
		chunk, err := s.Client.Get(ctx, host, s.id)
		took := time.Since(start)
		s.with(host, func(l *load) {
			l.getting--
			if err == nil {
				l.pace, s.typical = blend(l.pace, took/time.Duration(sharing)), blend(s.typical, took)
			} else if ctx.Err() != nil { // Another holder was quicker, so this one is at least that slow.
				l.pace = max(l.pace, took)
			}
		})
		s.report(ctx, event{host, true, chunk, err})
	}()
	return patience
}

func blend(mean, sample time.Duration) time.Duration {
	if mean == 0 {
		return sample
	}
	return (3*mean + sample) / 4
}

// widen asks the next step's hosts which of them hold the chunk. A question
// outlives the search, since cutting it short would cost the stream.
func (s *search) widen(ctx context.Context) {
	hosts := s.steps[0]()
	s.steps = s.steps[1:]
	for _, host := range s.online(hosts) {
		if _, seen := s.outcome[host]; seen {
			continue
		}
		stalled := false
		s.with(host, func(l *load) {
			if stalled = l.asking >= maxAsking && len(s.steps) > 0; !stalled {
				l.asking++
			}
		})
		if stalled {
			continue
		}
		s.outcome[host] = nil
		s.questions++
		go func() {
			askCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), askTimeout)
			defer cancel()
			holds, err := s.Client.Holds(askCtx, host, s.id)
			if s.with(host, func(l *load) { l.asking-- }); err == nil && !holds {
				err = transfer.ErrAbsent
			}
			s.report(ctx, event{host: host, err: err})
		}()
	}
}

// unavailable names the known holders that are away or, if there are none, every
// host that could not be asked: an election may have moved the chunk to one.
func (s *search) unavailable() error {
	r := s.Mesh.Roster()
	e := &UnavailableError{ID: s.id}
	var others []string
	for _, member := range r.Members() {
		switch err := s.outcome[member.Device]; {
		case errors.Is(err, transfer.ErrDamaged):
			e.Damaged = append(e.Damaged, member.Name)
		case errors.Is(err, transfer.ErrAbsent) || !r.Admits(member.Device):
		case slices.Contains(s.known, member.Device):
			e.Offline = append(e.Offline, member.Name)
		case member.Hosts():
			others = append(others, member.Name)
		}
	}
	if len(e.Offline) == 0 {
		e.Offline = others[:min(len(others), 20)]
	}
	return e
}
