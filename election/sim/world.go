package sim

import (
	"context"
	"errors"
	"math/rand/v2"

	"kith/election"
	"kith/internal/redundancy"
)

// Time passes in steps of 20 ms.
const (
	stepsPerTick = 50
	longestDelay = 40 * stepsPerTick
	horizon      = 4096 // nothing is scheduled further ahead
	// deadline is when a run that has not come to rest counts as stuck.
	deadline = 2 * 3600 * stepsPerTick
	// runsPerOverlay is how many runs share one overlay, which is costly to build.
	runsPerOverlay = 50
)

var errStuck = errors.New("an election never ended")

// scenario is all that one run depends on, but for its number.
type scenario struct {
	Options
	chunks    int
	owners    int     // peers take turns to belong to each
	sites     int     // see siteOf; with none, sites play no part
	blind     int     // so many peers, from the first, know nothing of sites
	selfClaim float64 // chance that a chunk's claimant is one of its holders
	off       int     // members of the roster that never come online
	moves     int     // times that a holder hands all its chunks to peers picked at random
	diskSteps int     // how long a disk job may take, at least 1
	// noMarks sends requests to vouch to a second machine that shares the
	// peer's disk but not its memory, which is a handover without the leaving mark.
	noMarks bool
}

// world is one run: its peers, the network between them and its clock. It can
// play many runs in turn.
type world struct {
	scenario
	rng      *rand.Rand
	links    links
	peers    []peer
	ledger   ledger
	siteList []*redundancy.Site

	now      int
	calendar [horizon][]event
	spare    [][]event // emptied steps of the calendar, to be used again
	pending  int       // events in the calendar
	held     []event   // see hold
	awake    []*peer   // those that may need ticks
	split    struct{ from, until int }
	called   map[uint64]bool // elections whose size estimate has been made

	count   struct{ requests, messages, handover, hops, finalists, ticks int }
	results []election.Result // as their callers saw them
	err     error
}

// event is a message that arrives, or else something to do.
type event struct {
	from election.Peer
	election.Envelope
	do func()
}

// play sets up run number run and plays it until nothing more can happen.
func (w *world) play(ctx context.Context, sc scenario, run int) error {
	w.reset(sc, run)
	for w.err == nil && (w.pending > 0 || len(w.held) > 0 || !w.atRest()) {
		if w.now++; w.now > deadline {
			return errStuck
		}
		w.release()
		w.step()
		// An election without faults must not need ticks, so it gets none
		// until it has nothing else left.
		if w.now%stepsPerTick == 0 && len(w.held) == 0 && (w.Faults != Faults{} || w.pending == 0) {
			w.tick()
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return w.err
}

func (w *world) reset(sc scenario, run int) {
	if run%runsPerOverlay == 0 || sc != w.scenario {
		if sc.Sampling == Direct {
			w.links = star(sc.Peers, max(sc.Holders-1, 1))
		} else {
			w.links = sc.Overlay.build(sc.Peers, rand.New(rand.NewPCG(^sc.Seed, uint64(run))))
		}
	}
	*w = world{
		scenario: sc, links: w.links, spare: w.spare, peers: w.peers[:0],
		rng: rand.New(rand.NewPCG(sc.Seed, uint64(run))), called: map[uint64]bool{},
	}
	for i := range sc.Peers {
		w.peers = append(w.peers, peer{w: w, name: election.Peer(i)})
	}
	w.placeSites()
	w.placeChunks()
	w.planFaults()
	for rival := range 1 + sc.Rivals {
		caller := &w.peers[w.rng.IntN(w.callers())]
		if rival == 0 && sc.Sampling == Direct {
			caller = &w.peers[0]
		}
		w.after(1+w.rng.IntN(1+rival*stepsPerTick/2), caller.call)
	}
	for range sc.moves {
		w.after(1+w.rng.IntN(10*stepsPerTick), w.peers[w.ledger.hosts[w.rng.IntN(sc.Holders)]].move)
	}
}

// callers returns how many peers, from the first, are linked to the others.
func (w *world) callers() int {
	if w.Sampling == Direct {
		return w.Holders
	}
	return w.Peers
}

func (w *world) schedule(steps int, e event) {
	at := (w.now + steps) % horizon
	if last := len(w.spare) - 1; w.calendar[at] == nil && last >= 0 {
		w.calendar[at], w.spare = w.spare[last], w.spare[:last]
	}
	w.calendar[at] = append(w.calendar[at], e)
	w.pending++
}

func (w *world) after(steps int, do func()) { w.schedule(steps, event{do: do}) }

func (w *world) step() {
	due := w.calendar[w.now%horizon]
	for i := range due {
		if e := &due[i]; e.do != nil {
			e.do()
		} else {
			w.deliver(e)
		}
	}
	w.pending -= len(due)
	clear(due)
	w.calendar[w.now%horizon] = nil
	if due != nil && len(w.spare) < 8 {
		w.spare = append(w.spare, due[:0])
	}
}

func (w *world) tick() {
	w.count.ticks++
	awake := w.awake
	w.awake = nil
	for _, p := range awake {
		if p.awake = false; p.machine != nil && !p.machine.Idle() {
			p.machine.Tick()
			p.flush(p.machine)
		}
	}
}

// atRest reports whether every election has ended everywhere. Direct sampling
// does not wait for mediators that never got the call to forget their tables. With
// faults it must, as a holder that the caller gave up on may yet delete.
func (w *world) atRest() bool {
	return len(w.awake) == 0 || w.Sampling == Direct && w.Faults == Faults{} && len(w.results) > 0
}

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }
