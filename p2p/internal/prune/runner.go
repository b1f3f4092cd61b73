package prune

import (
	"context"
	crand "crypto/rand"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"kith/election"
)

// tick is the machine's unit of time.
const tick = time.Second

// A runner is one election.Machine and the goroutines that work for it. It lasts
// for as long as the daemon serves, or an election or a handover of this device's runs.
type runner struct {
	Config
	history *history
	disk    *disk
	ctx     context.Context
	stop    context.CancelFunc
	work    sync.WaitGroup

	mu       sync.Mutex // Guards the rest, and is never held while blocking.
	machine  *election.Machine
	swarm    *view
	ticking  bool
	outboxes map[election.Peer]*outbox
	limiters map[election.Peer]*rate.Limiter
	waiting  map[uint64]chan Result // For the elections that this device called.
}

func newRunner(cfg Config, h *history) *runner {
	s := &runner{
		Config: cfg, history: h, swarm: newView(cfg.Mesh),
		outboxes: map[election.Peer]*outbox{}, limiters: map[election.Peer]*rate.Limiter{}, waiting: map[uint64]chan Result{},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.disk = newDisk(s.ctx, cfg, s.swarm)
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // It never fails.
	s.machine = election.New(election.Config{Self: peerOf(cfg.Mesh.Self()), Swarm: s.swarm, Rand: rand.New(rand.NewChaCha8(seed))})
	return s
}

// end waits for the jobs on the disk. Only the machine knows which copies are about to be
// deleted, and so must not be vouched for. A new machine must not start before they are gone.
func (s *runner) end() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.work.Wait()
}

// drive lets feed use the machine, and starts whatever the machine then asks
// for. It reports false, and does neither, once the runner has ended.
func (s *runner) drive(feed func(*election.Machine)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	feed(s.machine)
	ready := s.machine.Ready()
	for _, env := range ready.Messages {
		s.post(env)
	}
	for _, job := range ready.Jobs {
		s.work.Go(func() {
			job.Run(s.disk)
			s.drive(func(m *election.Machine) { m.Done(job) })
		})
	}
	for _, r := range ready.Results {
		s.record(r)
	}
	if !s.ticking && !s.machine.Idle() {
		s.ticking = true
		s.work.Go(s.keepTime)
	}
	return true
}

// keepTime ticks until the machine is idle. Ticks that a busy or sleeping
// device misses are not made up for, which only makes it more patient.
func (s *runner) keepTime() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for ticking := true; ticking; {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		s.drive(func(m *election.Machine) {
			m.Tick()
			ticking = !m.Idle()
			s.ticking = ticking
		})
	}
}

// call starts an election, and returns the channel that will get its result.
func (s *runner) call(protocol election.Protocol, first uint64, smallest int64) (result chan Result, err error) {
	s.drive(func(m *election.Machine) {
		var id uint64
		if id, err = m.Call(protocol, first, smallest); err == nil {
			result = make(chan Result, 1)
			s.waiting[id] = result
		}
	})
	return result, err
}

func (s *runner) record(ended election.Result) {
	caller, _ := s.swarm.device(ended.Caller)
	r := newResult(ended, caller)
	s.history.add(r)
	s.work.Go(s.history.save)
	if r.PrunedCopies > 0 {
		s.Log.Info("an election ended", "caller", caller, "pruned_copies", r.PrunedCopies, "freed_bytes", r.FreedBytes)
	}
	if result := s.waiting[ended.ID]; result != nil {
		delete(s.waiting, ended.ID)
		result <- r
	}
}
