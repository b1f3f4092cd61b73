package fetch

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

const (
	// askTimeout bounds asking a host whether it holds a chunk.
	askTimeout = 20 * time.Second
	// maxAsking bounds the questions left open with a host that has stalled.
	maxAsking = maxWindow
	// maxFailures gives a host a second try, as its connection may just have been replaced.
	maxFailures = 2
	// lookEvery is how often a search that is waiting looks at the time.
	lookEvery = 100 * time.Millisecond
	// maxNamed bounds the hosts that an error names when it knows no holder.
	maxNamed = 20
)

// A search is the pursuit of one chunk. It belongs to one goroutine.
type search struct {
	*Fetcher
	id       crypto.ID
	holders  []crypto.DeviceID // Known beforehand, or by their own word.
	contacts map[crypto.DeviceID]*contact
	events   chan event

	circle circle
	sweep  *sweep // Of the circle, past the first.
	// A get begins no sooner than chooseAt while questions are open, so that there is a choice.
	asked, chooseAt time.Time
	gets, questions int // Under way.
	latest          crypto.DeviceID
	latestAt        time.Time
}

// A contact is a search's dealings with one host.
type contact struct {
	busy     bool
	failures int
	err      error
}

type event struct {
	host  crypto.DeviceID
	isGet bool
	chunk crypto.Chunk
	err   error
}

func (s *search) run(ctx context.Context) (crypto.Chunk, error) {
	for {
		changed, wait := s.Mesh.Changed(), lookEvery
		if s.gets == 0 || s.overdue(s.latest, s.latestAt) {
			if !s.advance(ctx) {
				return crypto.Chunk{}, s.unavailable()
			}
		}
		if left := time.Until(s.chooseAt); s.gets == 0 && !s.chooseAt.IsZero() {
			wait = min(wait, max(left, time.Millisecond))
		}
		var swept <-chan struct{}
		if s.sweep != nil && !s.sweep.isDone() {
			swept = s.sweep.done
		}
		select {
		case <-ctx.Done():
			return crypto.Chunk{}, ctx.Err()
		case <-changed:
		case <-swept:
		case <-time.After(wait):
		case e := <-s.events:
			if e.isGet && e.err == nil {
				return e.chunk, nil
			}
			s.take(e)
		}
	}
}

// advance starts a get if it can, or else asks more hosts. It reports whether any hope is left.
func (s *search) advance(ctx context.Context) bool {
	for {
		swept := s.sweep == nil || s.sweep.isDone()
		if ready := s.untried(s.holders); len(ready) > 0 {
			if s.questions == 0 || time.Now().After(s.chooseAt) {
				s.get(ctx, s.quickest(ready))
			}
			return true
		}
		putOff := s.askCircle(ctx, swept)
		if s.circle > knownHolders && (!swept || putOff || s.gets+s.questions > 0) {
			return true
		}
		if s.circle == wholeSwarm {
			return false
		}
		s.circle++
		s.sweep = s.sweepOf(ctx, s.circle)
	}
}

// untried returns those of the hosts that could be sent a request now.
func (s *search) untried(hosts []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool {
		c := s.contacts[host]
		return c != nil && (c.busy || c.failures >= maxFailures) || !s.inReach(host)
	})
}

func (s *search) begin(host crypto.DeviceID) {
	if s.contacts[host] == nil {
		s.contacts[host] = new(contact)
	}
	s.contacts[host].busy = true
}

func (s *search) take(e event) {
	c := s.contacts[e.host]
	if c.busy, c.err = false, e.err; e.isGet {
		s.gets--
	} else {
		s.questions--
	}
	_, refused := errors.AsType[transfer.Refusal](e.err)
	switch {
	case e.err == nil:
		if s.holders = append(s.holders, e.host); s.chooseAt.IsZero() {
			s.chooseAt = time.Now().Add(min(time.Since(s.asked)/4+time.Millisecond, lookEvery))
		}
	case errors.Is(e.err, mesh.ErrOffline):
		s.with(e.host, func(l *load) { l.reached = false })
		c.failures++
	case refused || os.IsTimeout(e.err):
		c.failures = maxFailures
	default:
		c.failures++
	}
	switch {
	case s.Faulty == nil:
	case errors.Is(e.err, transfer.ErrDamaged):
		s.Faulty(e.host, s.id, swarm.LostCopy)
	case errors.Is(e.err, transfer.ErrUnmounted):
		s.Faulty(e.host, s.id, swarm.Unmounted)
	}
}

func (s *search) report(ctx context.Context, e event) {
	select {
	case s.events <- e:
	case <-ctx.Done():
	}
}

func (s *search) get(ctx context.Context, host crypto.DeviceID) {
	s.begin(host)
	start, sharing := time.Now(), 0
	s.gets, s.latest, s.latestAt, s.chooseAt = s.gets+1, host, start, time.Time{}
	s.with(host, func(l *load) {
		l.getting++
		sharing = l.getting
	})
	go func() {
		chunk, err := s.Client.Get(ctx, host, s.id)
		took := time.Since(start)
		s.with(host, func(l *load) {
			switch l.getting--; {
			case err == nil:
				l.pace, s.typical = blend(l.pace, took/time.Duration(sharing)), blend(s.typical, took)
			case ctx.Err() != nil: // Another holder was quicker, so this one is at least that slow.
				l.pace = max(l.pace, took)
			}
		})
		if err == nil {
			s.window.learn(took)
		}
		s.report(ctx, event{host, true, chunk, err})
	}()
}

// askCircle asks the circle's hosts which of them hold the chunk. Until its sweep
// is done, whoever is online stands in for them. It reports whether a host was put
// off because it has too many questions open.
func (s *search) askCircle(ctx context.Context, swept bool) (putOff bool) {
	if s.sweep == nil {
		return false
	}
	hosts := []crypto.DeviceID{s.Mesh.Self()}
	if swept {
		hosts = append(hosts, s.sweep.hosts...)
	}
	if !swept || s.circle == wholeSwarm {
		hosts = append(hosts, s.Mesh.Roster().Devices(func(m roster.Member) bool { return roster.MayHold(m) && s.Mesh.Online(m.Device) })...)
	}
	slices.SortFunc(hosts, crypto.DeviceID.Compare)
	for _, host := range s.untried(slices.Compact(hosts)) {
		free := false
		s.with(host, func(l *load) {
			if free = l.asking < maxAsking; free {
				l.asking++
			}
		})
		if putOff = putOff || !free; free {
			s.ask(ctx, host)
		}
	}
	return putOff
}

// ask lets its question outlive the search, since cutting it short would cost the stream.
func (s *search) ask(ctx context.Context, host crypto.DeviceID) {
	s.begin(host)
	s.questions, s.asked = s.questions+1, time.Now()
	go func() {
		askCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), askTimeout)
		defer cancel()
		holds, err := s.Client.Holds(askCtx, host, s.id)
		s.with(host, func(l *load) {
			if l.asking--; os.IsTimeout(err) {
				l.deaf = time.Now()
			}
		})
		if err == nil && !holds {
			err = transfer.ErrAbsent
		}
		s.report(ctx, event{host: host, err: err})
	}()
}

// unavailable names the holders that are away or, if none is known, every host
// that could not be asked: an election may have moved the chunk to one.
func (s *search) unavailable() error {
	r := s.Mesh.Roster()
	e := &UnavailableError{ID: s.id}
	var others []string
	for _, member := range r.Members() {
		var err error
		if c := s.contacts[member.Device]; c != nil {
			err = c.err
		}
		switch {
		case errors.Is(err, transfer.ErrDamaged):
			e.Damaged = append(e.Damaged, member.Name)
		case errors.Is(err, transfer.ErrAbsent) || !r.Admits(member.Device) || slices.Contains(s.Without, member.Device):
		case slices.Contains(s.holders, member.Device):
			e.Offline = append(e.Offline, member.Name)
		case roster.MayHold(member):
			others = append(others, member.Name)
		}
	}
	if len(e.Offline) == 0 {
		e.Offline = others[:min(len(others), maxNamed)]
	}
	return e
}
