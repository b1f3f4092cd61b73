package election

import (
	"math"

	"kith/election/internal/message"
)

const (
	// survivors is the paper's c: a tournament aims to leave c × k finalists.
	survivors = 2
	// smallSwarm is the size up to which the caller sits in every quorum.
	// Two random quorums miss each other up to once in n, which for a smaller
	// n would be more than one election in a hundred.
	smallSwarm = 100
)

// plan is what follows from a call.
type plan struct {
	copies     int
	rounds     int  // of the tournament
	quorum     int  // mediators in the last round
	withCaller bool // the caller is one more
	chunks     int  // that one holder may enter
}

func (e *election) plan() plan {
	return newPlan(min(e.call.Size, e.m.members()), max(e.call.Copies, e.m.cfg.Swarm.Copies()), e.call.Tournament)
}

func newPlan(size, copies int, tournament bool) plan {
	n := float64(size)
	p := plan{
		copies:     copies,
		quorum:     max(int(math.Ceil(math.Sqrt(n*math.Log(n)))), 1),
		withCaller: size <= smallSwarm,
	}
	if tournament {
		p.rounds = max(int(math.Round(math.Log2(n/float64(survivors*copies)))), 0)
	}
	// A mediator hears from about as many holders as a quorum has members.
	// Half of its table is slack, for luck and for a low estimate.
	heard := p.quorum
	if p.withCaller {
		heard = max(size, p.quorum)
	}
	p.chunks = max(min(tableSlots/2/heard, message.MaxChunks, message.MaxNames/(copies+1)), 1)
	return p
}

// mediators returns how many mediators a round has. Rounds count from 1, and
// the one after the tournament is the quorum.
func (p plan) mediators(round int) int {
	if round > p.rounds {
		return p.quorum
	}
	return int(math.Ceil(math.Sqrt(math.Ldexp(math.Ln2, round))))
}
