package election

import (
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/message"
	"kith/election/internal/walk"
)

// The limits that end whatever has stalled, in ticks.
const (
	aliveTicks  = 10 // a parent reassures its children this often
	orphanTicks = 60 // a child leaves after this long without a word from it

	// A peer gives up its own part of a phase after stallTicks without
	// progress, and a child's after phaseTicks. Handovers read whole chunks
	// from disks that may be slow and busy, so they get far longer.
	stallTicks         = 300
	phaseTicks         = 600
	vouchTicks         = 1800
	handoverStallTicks = 3600
	handoverPhaseTicks = 24 * 3600
)

// election is one peer's place in one election.
//
// The call floods over the neighbour links, and those that bring it first form
// a tree. Each phase goes down that tree, and a peer reports once it and its
// children are done. So the caller learns when the answers are in, and no peer
// waits for a timer unless something has failed.
type election struct {
	m      *Machine
	id     uint64
	parent Peer // this peer itself, if it is the caller
	// depth is one more than the parent's was when this peer joined. A parent that restarts
	// can join again below its own child. Only its depth then shows that the two are in a
	// ring, whose members would otherwise keep each other alive.
	depth    uint32
	children []Peer
	requests *exchange.Exchange
	walks    walk.Batch
	holder   *holder // nil if this peer has no chunk in the election

	call    message.Call   // of the present phase
	asked   Message        // the parent's request for it
	report  message.Report // so far
	waiting int            // children that have yet to report
	playing bool           // this peer's own part is not done
	over    bool

	// In ticks:
	age     int
	unheard int // since the last word from the parent
	stalled int // since this peer's own part last made progress
}

func (m *Machine) join(id uint64, parent Peer) *election {
	e := &election{m: m, id: id, parent: parent, requests: exchange.New(id, m.send, m.later)}
	m.elections = append(m.elections, e)
	return e
}

func (e *election) isCaller() bool { return e.parent == e.m.cfg.Self }

func (e *election) calledByParent(msg Message) {
	e.unheard = 0
	switch done := e.waiting == 0 && !e.playing; {
	case msg.Call.Phase == e.call.Phase+1 && done:
		e.asked = msg
		e.begin(*msg.Call)
	case msg.Call.Phase != e.call.Phase:
		e.m.send(e.parent, msg.Answer())
	case done:
		e.reportToParent()
	default:
		e.m.send(e.parent, msg.Busy())
	}
}

// begin passes a phase on to the children and plays this peer's own part in it.
func (e *election) begin(call message.Call) {
	call.Depth = e.depth
	e.call = call
	e.report = message.Report{Last: call.Last}
	below := e.children
	patience := phaseTicks
	switch call.Phase {
	case message.Muster:
		below = slices.DeleteFunc(slices.Clone(e.m.cfg.Swarm.Neighbours()), func(p Peer) bool { return p == e.parent })
	case message.Compare:
		e.m.mediator.forget(e.id)
	case message.HandOver:
		patience = handoverPhaseTicks
	}
	e.children = nil
	e.waiting = len(below)
	e.playing = true
	e.stalled = 0
	for _, child := range below {
		e.requests.Send(exchange.Request{
			To: child, Message: Message{Kind: message.KindCall, Call: &call}, Patience: patience,
			Ended: func(answer Message) { e.childReported(child, answer.Report) },
		})
	}
	e.play()
}

func (e *election) play() {
	switch phase := e.call.Phase; {
	case phase == message.Muster:
		e.muster()
	case e.holder == nil || phase == message.End:
		e.played()
	case phase == message.Contest:
		e.holder.contest()
	case phase == message.Compare:
		e.holder.compare()
	case phase == message.Gather:
		e.holder.gather()
	case phase == message.HandOver:
		e.holder.learnWinners()
	}
}

// muster lists this peer's holdings, and narrows the slice if they are too many.
func (e *election) muster() {
	call := e.call
	limit := e.plan().chunks
	var held []Holding
	e.m.work(func(disk Disk) { held = disk.List(call.First, call.Smallest, limit+1) }, func() {
		if e.over || e.call.Phase != message.Muster || !e.playing {
			return
		}
		if len(held) > limit {
			e.narrow(held[limit].Chunk.Position() - 1)
			held = held[:limit]
		}
		if len(held) > 0 {
			e.holder = newHolder(e, held)
		}
		e.played()
	})
}

// narrow ends the slice at last, but keeps it wide enough that the ID space
// has at most 2^20 slices whatever a peer reports.
func (e *election) narrow(last uint64) {
	const narrowest = 1 << 44
	if e.report.Last-e.call.First > narrowest {
		e.report.Last = min(e.report.Last, max(last, e.call.First+narrowest))
	}
}

// childReported takes a child's report. A peer that gives none is no child: it
// has another parent, is too busy, or has failed.
func (e *election) childReported(child Peer, report *message.Report) {
	if report != nil {
		e.children = append(e.children, child)
		e.report.Totals.Add(report.Totals)
		if e.call.Phase == message.Muster {
			e.narrow(report.Last)
		}
	}
	e.waiting--
	e.advance()
}

// played notes that this peer's own part of the phase is done.
func (e *election) played() {
	e.playing = false
	e.advance()
}

func (e *election) advance() {
	if e.over || e.playing || e.waiting > 0 {
		return
	}
	if e.call.Phase == message.HandOver {
		e.report.Totals.Add(Totals{Peers: 1, Messages: e.requests.Messages + e.walks.Hops})
	}
	if !e.isCaller() {
		e.reportToParent()
	}
	if e.call.Phase == message.End {
		e.m.ready.Results = append(e.m.ready.Results, e.result())
		e.leave()
	} else if e.isCaller() {
		next := e.call
		next.Phase++
		next.Last, next.Totals = e.report.Last, e.report.Totals
		e.begin(next)
	}
}

func (e *election) reportToParent() {
	answer := e.asked.Answer()
	answer.Report = new(e.report)
	e.m.send(e.parent, answer)
}

func (e *election) result() Result {
	r := Result{
		ID: e.id, Caller: e.call.Caller, Protocol: PQ, Size: e.call.Size,
		First: e.call.First, Last: e.call.Last, Totals: e.call.Totals,
	}
	if e.call.Tournament {
		r.Protocol = RE
	}
	return r
}

// heard takes the messages that only a peer in the election has a use for.
func (e *election) heard(from Peer, msg Message) {
	if from == e.parent && (msg.Kind != message.KindAlive || msg.Seq+1 == e.depth) {
		e.unheard = 0
	}
	switch msg.Kind {
	case message.KindLanded:
		e.walks.Landed(from, msg)
	case message.KindAnswer, message.KindBusy:
		e.requests.Reply(from, msg)
	}
}

// lost notes that peer cannot be reached.
func (e *election) lost(peer Peer) {
	if peer == e.parent {
		e.leave()
	} else {
		e.requests.Gone(peer)
	}
}

func (e *election) tick() {
	e.age++
	e.unheard++
	e.stalled++
	if !e.isCaller() && (e.unheard > orphanTicks || e.age > 2*handoverPhaseTicks) {
		e.leave()
		return
	}
	if e.age%aliveTicks == 0 {
		for _, child := range e.children {
			e.m.send(child, Message{Kind: message.KindAlive, Election: e.id, Seq: e.depth})
		}
	}
	limit := stallTicks
	if e.call.Phase == message.HandOver {
		limit = handoverStallTicks
	}
	if e.playing && e.stalled > limit {
		e.holder = nil
		e.played()
	}
	e.walks.Tick()
	e.requests.Tick()
}

// leave ends this peer's part. Handovers that have begun run to their end with
// the vouchers that they have, and no more begin.
func (e *election) leave() {
	e.over = true
	e.holder = nil
	e.m.forget(e)
	e.requests.Close()
}

// walk starts n walks, and calls ended with the peers where they landed.
func (e *election) walk(n int, ended func(landed []Peer)) {
	first := e.walks.Start(n, ended)
	start := &message.Walk{Origin: e.m.cfg.Self, Left: walk.Steps(e.m.members())}
	for i := range uint32(n) {
		e.m.dispatch(e.m.cfg.Self, Message{Kind: message.KindWalk, Election: e.id, Seq: first + i, Walk: start})
	}
}
