package election

import (
	"errors"
	"math"
	"slices"

	"kith/election/internal/handover"
	"kith/election/internal/message"
	"kith/election/internal/walk"
)

const (
	// maxElections is how many elections a peer takes part in at once.
	maxElections = 8
	// maxEnded is how many ended elections it remembers, so that a late copy
	// of a call does not start one again.
	maxEnded = 64
)

// ErrBusy means that too many elections are running to call another.
var ErrBusy = errors.New("too many elections are running")

// Machine is one peer's part in all elections. It is not safe for concurrent use.
type Machine struct {
	cfg       Config
	elections []*election
	moves     []*move
	ended     []uint64
	mediator  mediator
	host      *handover.Host // made on first use
	deferred  []func()
	ready     Ready
}

// New returns a Machine that is in no election. A device must have only one
// at a time, counting the jobs of an earlier one that are still running.
func New(cfg Config) *Machine {
	return &Machine{cfg: cfg}
}

// Call starts an election, whose Result will carry the ID that it returns. The
// slice starts at first and reaches as far as the mediators' memory allows.
// Chunks of fewer than smallest bytes sit out.
func (m *Machine) Call(protocol Protocol, first uint64, smallest int64) (uint64, error) {
	if len(m.elections) >= maxElections {
		return 0, ErrBusy
	}
	defer m.runDeferred()
	e := m.join(m.cfg.Rand.Uint64(), m.cfg.Self)
	members := m.members()
	e.walk(walk.Samples(members), func(landed []Peer) {
		e.begin(message.Call{
			Phase:      message.Muster,
			Caller:     m.cfg.Self,
			Tournament: protocol != PQ,
			Size:       walk.Estimate(landed, members),
			Copies:     min(max(m.cfg.Swarm.Copies(), 1), message.MaxCopies),
			Smallest:   max(smallest, 0),
			First:      first,
			Last:       math.MaxUint64,
		})
	})
	return e.id, nil
}

// Step takes a message from a member. It returns an error, and changes
// nothing, if the message breaks the protocol's limits.
func (m *Machine) Step(from Peer, msg Message) error {
	if err := msg.Check(); err != nil {
		return err
	}
	m.dispatch(from, msg)
	m.runDeferred()
	return nil
}

// Undelivered takes back a message that could not be sent, which saves
// waiting for its addressee.
func (m *Machine) Undelivered(env Envelope) {
	defer m.runDeferred()
	if env.Message.Kind == message.KindWalk {
		// A step that cannot be taken counts as refused.
		w := *env.Message.Walk
		w.Choices = 0
		env.Message.Walk = &w
		m.dispatch(env.To, env.Message)
	} else if e := m.find(env.Message.Election); e != nil {
		e.lost(env.To)
	} else if mv := m.findMove(env.Message.Election); mv != nil {
		mv.requests.Gone(env.To)
	}
}

// Done takes back a job that has been run.
func (m *Machine) Done(job Job) {
	job.done()
	m.runDeferred()
}

// Tick tells the machine that about a second has passed. Ticks only ever end
// what has stalled: an election with no faults needs none.
func (m *Machine) Tick() {
	m.mediator.tick()
	for _, e := range slices.Clone(m.elections) {
		e.tick()
	}
	for _, mv := range slices.Clone(m.moves) {
		mv.requests.Tick()
	}
	m.runDeferred()
}

// Idle reports whether ticks would change nothing.
func (m *Machine) Idle() bool {
	return len(m.elections) == 0 && len(m.moves) == 0 && len(m.mediator.tables) == 0
}

// Ready returns, once, all that the machine has asked for so far.
func (m *Machine) Ready() Ready {
	ready := m.ready
	m.ready = Ready{}
	return ready
}

func (m *Machine) dispatch(from Peer, msg Message) {
	switch msg.Kind {
	case message.KindWalk:
		m.send(walk.Hop(m.cfg.Rand, m.cfg.Swarm.Neighbours(), from, msg))
	case message.KindRound, message.KindQuorum:
		m.send(from, m.mediator.answer(from, msg))
	case message.KindVouch:
		m.handover().Vouch(from, msg, func(reply Message) { m.send(from, reply) })
	case message.KindCall:
		m.called(from, msg)
	case message.KindHint, message.KindEnter, message.KindPlayOff, message.KindWinners:
		answer := msg.Answer()
		if e := m.find(msg.Election); e != nil && e.holder != nil {
			answer.Names = e.holder.answer(from, msg)
		}
		m.send(from, answer)
	default:
		if e := m.find(msg.Election); e != nil {
			e.heard(from, msg)
		} else if mv := m.findMove(msg.Election); mv != nil && (msg.Kind == message.KindAnswer || msg.Kind == message.KindBusy) {
			mv.requests.Reply(from, msg)
		}
	}
}

// called answers a call. The first peer to bring it becomes this one's parent.
func (m *Machine) called(from Peer, msg Message) {
	e := m.find(msg.Election)
	if e == nil && msg.Call.Phase == message.Muster &&
		len(m.elections) < maxElections && !slices.Contains(m.ended, msg.Election) {
		e = m.join(msg.Election, from)
		e.depth = msg.Call.Depth + 1
	}
	if e == nil || e.parent != from || e.depth != msg.Call.Depth+1 || e.isCaller() {
		m.send(from, msg.Answer())
		return
	}
	e.calledByParent(msg)
}

func (m *Machine) find(id uint64) *election {
	for _, e := range m.elections {
		if e.id == id {
			return e
		}
	}
	return nil
}

func (m *Machine) forget(e *election) {
	m.elections = slices.DeleteFunc(m.elections, func(other *election) bool { return other == e })
	m.ended = append(m.ended, e.id)
	if len(m.ended) > maxEnded {
		m.ended = m.ended[1:]
	}
}

func (m *Machine) members() int {
	return min(max(m.cfg.Swarm.Members(), 1), message.MaxSize)
}

func (m *Machine) handover() *handover.Host {
	if m.host == nil {
		m.host = handover.New(handover.Config{
			Self: m.cfg.Self, Roster: m.cfg.Swarm, Rand: m.cfg.Rand,
			Work: func(do func(handover.Disk), done func()) {
				m.work(func(disk Disk) { do(disk) }, done)
			},
		})
	}
	return m.host
}

func (m *Machine) work(do func(Disk), done func()) {
	m.ready.Jobs = append(m.ready.Jobs, Job{do, done})
}

func (m *Machine) send(to Peer, msg Message) {
	if to == m.cfg.Self {
		m.later(func() { m.dispatch(to, msg) })
		return
	}
	m.ready.Messages = append(m.ready.Messages, Envelope{to, msg})
}

// later runs f before the driver's call returns, but not inside the present handler.
func (m *Machine) later(f func()) {
	m.deferred = append(m.deferred, f)
}

// runDeferred runs what was left for later, and whatever that leaves in turn.
func (m *Machine) runDeferred() {
	for len(m.deferred) > 0 {
		due := m.deferred
		m.deferred = nil
		for _, f := range due {
			f()
		}
	}
}
