package sim

import (
	"kith/election"
	"kith/election/internal/message"
	"kith/election/internal/walk"
)

// planFaults decides which peers will crash, and whether the swarm will split.
func (w *world) planFaults() {
	const early = 10 * stepsPerTick // a faultless election takes about this long
	for i := range w.peers {
		switch p := &w.peers[i]; {
		case !w.chance(w.Crash):
		case p.disk != nil && w.chance(0.5):
			p.fatalJob = 1 + w.rng.IntN(4) // most likely within a handover
		default:
			w.after(1+w.rng.IntN(early), p.crash)
		}
	}
	if w.chance(w.Partition) {
		w.split.from = w.rng.IntN(2 * early)
		w.split.until = w.split.from + w.rng.IntN(10*early)
		for i := range w.peers {
			w.peers[i].side = w.chance(0.5)
		}
	}
}

// send puts a message on the network.
func (w *world) send(from *peer, env election.Envelope) {
	if env.Message.Kind == message.KindWalk && w.shortcut(from, env.Message) {
		return
	}
	w.tally(from, env)
	e := event{from: from.name, Envelope: env}
	if w.hold(e) || w.chance(w.Loss) {
		return
	}
	w.schedule(w.latency(3), e)
	// A repeated hop would fork its walk at every step, without bound, so only
	// a walk's last message is ever repeated.
	if env.Message.Kind != message.KindWalk && w.chance(w.Duplicate) {
		w.schedule(w.latency(stepsPerTick), e)
	}
}

func (w *world) latency(usual int) int {
	if w.chance(w.Delay) {
		usual = longestDelay
	}
	return 1 + w.rng.IntN(usual)
}

func (w *world) tally(from *peer, env election.Envelope) {
	switch env.Message.Kind {
	case message.KindWalk, message.KindLanded:
		w.count.hops++
		return
	case message.KindCall:
		w.called[env.Message.Election] = true
	case message.KindRound, message.KindQuorum:
		w.count.requests++
		w.peers[env.To].load++
		if env.Message.Kind == message.KindQuorum && !from.finalist {
			from.finalist = true
			w.count.finalists++
		}
	}
	if env.Message.Vouch != nil {
		w.count.handover++
	}
	w.count.messages++
}

// shortcut ends a walk at once, if the sampling is direct or if the walk is
// part of a size estimate that must come out wrong.
func (w *world) shortcut(origin *peer, m election.Message) bool {
	among := w.Peers
	if w.SizeError != 0 && !w.called[m.Election] {
		among = max(int(float64(w.Peers)*w.SizeError), 1)
	} else if w.Sampling != Direct {
		return false
	}
	w.count.hops += int(walk.Steps(origin.Members()))
	m.Kind = message.KindLanded
	w.schedule(1, event{
		from:     election.Peer(w.rng.IntN(among)),
		Envelope: election.Envelope{To: origin.name, Message: m},
	})
	return true
}

// hold keeps back the calls that would have thousands of holders send hundreds
// of messages each at one moment, which no memory could hold. They are released
// a few at a time, with the ticks stopped. The tournament is never held, since
// its cost depends on who plays at the same time.
func (w *world) hold(e event) bool {
	call := e.Message.Call
	if w.Sampling != Direct || call == nil || w.Holders <= walkUpTo {
		return false
	}
	if call.Phase == message.HandOver || call.Phase == message.Contest && !call.Tournament {
		w.held = append(w.held, e)
		return true
	}
	return false
}

func (w *world) release() {
	n := min(len(w.held), 4)
	for _, e := range w.held[:n] {
		w.schedule(1, e)
	}
	w.held = w.held[n:]
}

func (w *world) deliver(e *event) {
	to := &w.peers[e.To]
	if e.Message.Kind == message.KindLanded && int(e.from) >= w.Peers {
		to.step(e.from, e.Message) // from a peer made up by shortcut
		return
	}
	from := &w.peers[e.from]
	cut := w.now >= w.split.from && w.now < w.split.until && from.side != to.side
	if !to.down && !cut {
		to.step(e.from, e.Message)
	} else if from.machine != nil && w.chance(0.5) { // or else the sender never learns
		from.machine.Undelivered(e.Envelope)
		from.flush(from.machine)
	}
}
