package election

import (
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/message"
	"kith/internal/redundancy"
)

const (
	// A batch of handovers is kept small, because its chunks can be vouched
	// for to nobody while it lasts. Two at once keep both ends' disks busy.
	batchBytes     = 128 << 20
	batchesAtATime = 2
)

// gather follows the refusals to each chunk's leader and asks it for a place.
// Finalists enter; knocked-out holders play off for the places left empty.
func (h *holder) gather() { h.follow(h.stakes) }

func (h *holder) follow(stakes []*stake) {
	var finalists, knockedOut, onward []*stake
	for _, s := range stakes {
		if s.knockedOut {
			knockedOut = append(knockedOut, s)
		} else {
			finalists = append(finalists, s)
		}
	}
	list := append(errands(message.KindEnter, finalists, toAhead), errands(message.KindPlayOff, knockedOut, toAhead)...)
	if len(list) == 0 {
		h.e.played()
		return
	}
	// Each step leads to a better rank, so the chase ends.
	referred := map[*stake]bool{}
	h.run(list, func(s *stake, c contender) {
		if s.hear(c) && !referred[s] {
			referred[s], onward = true, append(onward, s)
		}
	}, func() { h.follow(onward) })
}

func toAhead(s *stake) []Peer {
	if s.leads() {
		return nil
	}
	return []Peer{s.ahead.peer}
}

// enter has the leader of s consider c for a place.
func (h *holder) enter(s *stake, c contender, knockedOut bool) {
	owner, member := h.e.m.cfg.Swarm.Owner(c.peer)
	if !member || h.e.call.Phase > message.Gather {
		return // every loser must be given the same list
	}
	if s.winners == nil {
		mine, _ := h.e.m.cfg.Swarm.Owner(s.self.peer)
		s.winners = []place{{s.self, mine}}
	}
	if knockedOut {
		c.rank |= knockedOutBit
	}
	s.winners = admit(s.winners, place{c, owner}, h.plan.copies)
}

// winnersAgainst returns the winners, or none if peer is one of them.
func (s *stake) winnersAgainst(peer Peer) []place {
	if slices.ContainsFunc(s.winners, func(w place) bool { return w.peer == peer }) {
		return nil
	}
	return s.winners
}

// learnWinners asks the leaders which chunks this holder lost, and to whom.
func (h *holder) learnWinners() {
	lostTo := map[*stake][]Peer{}
	h.run(errands(message.KindWinners, h.stakes, toAhead), func(s *stake, c contender) {
		if len(lostTo[s]) < redundancy.MostKept(h.plan.copies) {
			lostTo[s] = append(lostTo[s], c.peer)
		}
	}, func() {
		for _, s := range h.stakes {
			if winners := lostTo[s]; redundancy.Lacking(h.plan.copies, redundancy.Devices(winners)) == 0 {
				h.losing = append(h.losing, Parcel{Chunk: s.Chunk, Size: s.Size, To: winners})
			}
		}
		h.handOver()
	})
}

// handOver starts as many batches as may run, and ends the phase after the last.
func (h *holder) handOver() {
	for len(h.losing) > 0 && h.batches < batchesAtATime {
		batch := h.nextBatch()
		h.batches++
		h.e.m.handover().Leave(batch, h.plan.copies, h.askToVouch, func(dropped []Parcel) {
			if !h.active() {
				return
			}
			totals := Totals{Pruned: uint64(len(dropped)), Kept: uint64(len(batch) - len(dropped))}
			for _, p := range dropped {
				totals.Freed += uint64(p.Size)
			}
			h.e.report.Totals.Add(totals)
			h.e.stalled = 0
			h.batches--
			h.handOver()
		})
	}
	if h.batches == 0 {
		h.e.played()
	}
}

func (h *holder) nextBatch() []Parcel {
	n, bytes := 0, int64(0)
	for n < min(len(h.losing), message.MaxDeposits) && bytes < batchBytes {
		bytes += h.losing[n].Size
		n++
	}
	batch := h.losing[:n]
	h.losing = h.losing[n:]
	return batch
}

func (h *holder) askToVouch(winner Peer, request Message, ended func(Message)) {
	h.e.requests.Send(exchange.Request{To: winner, Message: request, Patience: vouchTicks, Ended: ended})
}
