package fetch

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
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
	attempts map[crypto.DeviceID]*attempt
	events   chan event

	scope scope
	sweep *sweep    // It dials the hosts of the scope. It is nil while the scope is knownHolders.
	asked time.Time // When the last question was sent.
	// After the first host says that it has the chunk, the others have until chooseAt to
	// answer, so that the quickest of several holders can be picked.
	chooseAt        time.Time
	gets, questions int             // Under way.
	latest          crypto.DeviceID // The host of the last get, which began at latestAt.
	latestAt        time.Time
}

// An attempt is how a search has fared with one host.
type attempt struct {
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
		changed := s.Mesh.Changed()
		wait := lookEvery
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
			if s.questions == 0 || time.Now().After(s.chooseAt) && !s.awaitsHome(ctx, ready) {
				s.get(ctx, s.quickest(s.nearest(ctx, ready)))
			}
			return true
		}
		deferred := s.askScope(ctx, swept)
		if s.scope > knownHolders && (!swept || deferred || s.gets+s.questions > 0) {
			return true
		}
		if s.scope == wholeSwarm {
			return false
		}
		s.scope++
		s.sweep = s.sweepOf(ctx, s.scope)
	}
}

// awaitsHome reports whether only distant hosts have said that they have the chunk, while one at
// home has had little time to.
func (s *search) awaitsHome(ctx context.Context, ready []crypto.DeviceID) bool {
	near := func(host crypto.DeviceID) bool { return host != s.Mesh.Self() && s.Mesh.Near(ctx, host) }
	if time.Since(s.asked) > homePace || slices.ContainsFunc(ready, near) {
		return false
	}
	for host, attempt := range s.attempts {
		if attempt.busy && near(host) {
			return true
		}
	}
	return false
}

// untried returns those of the hosts that could be sent a request now.
func (s *search) untried(hosts []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool {
		c := s.attempts[host]
		return c != nil && (c.busy || c.failures >= maxFailures) || !s.inReach(host)
	})
}

func (s *search) begin(host crypto.DeviceID) {
	if s.attempts[host] == nil {
		s.attempts[host] = new(attempt)
	}
	s.attempts[host].busy = true
}

func (s *search) take(e event) {
	c := s.attempts[e.host]
	c.busy = false
	c.err = e.err
	if e.isGet {
		s.gets--
	} else {
		s.questions--
	}
	_, refused := errors.AsType[transfer.Refusal](e.err)
	switch {
	case e.err == nil:
		s.holders = append(s.holders, e.host)
		if s.chooseAt.IsZero() {
			s.chooseAt = time.Now().Add(min(time.Since(s.asked)/4+time.Millisecond, lookEvery))
		}
	case errors.Is(e.err, wire.ErrOffline):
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
	start := time.Now()
	s.gets++
	s.latest = host
	s.latestAt = start
	s.chooseAt = time.Time{}
	var sharing int // The downloads that share the host, this one included.
	s.with(host, func(l *load) {
		l.getting++
		sharing = l.getting
	})
	go func() {
		chunk, err := s.Client.Get(ctx, host, s.id)
		took := time.Since(start)
		s.with(host, func(l *load) {
			l.getting--
			switch {
			case err == nil:
				l.pace = blend(l.pace, took/time.Duration(sharing))
				s.typical = blend(s.typical, took)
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

// askScope asks the scope's hosts which of them hold the chunk. Until its sweep
// is done, whoever is online stands in for them. It reports whether a host was put
// off because it has too many questions open.
func (s *search) askScope(ctx context.Context, swept bool) (deferred bool) {
	if s.sweep == nil {
		return false
	}
	hosts := []crypto.DeviceID{s.Mesh.Self()}
	if swept {
		hosts = append(hosts, s.sweep.hosts...)
	}
	if !swept || s.scope == wholeSwarm {
		hosts = append(hosts, s.Mesh.Roster().Devices(func(m roster.Member) bool { return roster.MayHold(m) && s.Mesh.Online(m.Device) })...)
	}
	slices.SortFunc(hosts, crypto.DeviceID.Compare)
	for _, host := range s.untried(slices.Compact(hosts)) {
		free := false
		s.with(host, func(l *load) {
			free = l.asking < maxAsking
			if free {
				l.asking++
			}
		})
		if free {
			s.ask(ctx, host)
		} else {
			deferred = true
		}
	}
	return deferred
}

// ask lets its question outlive the search, since cutting it short would cost the stream.
func (s *search) ask(ctx context.Context, host crypto.DeviceID) {
	s.begin(host)
	s.questions++
	s.asked = time.Now()
	go func() {
		askCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), askTimeout)
		defer cancel()
		holds, err := s.Client.Holds(askCtx, host, s.id)
		s.with(host, func(l *load) {
			l.asking--
			if os.IsTimeout(err) {
				l.timedOut = time.Now()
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
		if c := s.attempts[member.Device]; c != nil {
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
