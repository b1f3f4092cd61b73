package election

import (
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/handover"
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
func (h *holder) gather() { h.follow(h.entries) }

func (h *holder) follow(entries []*entry) {
	var finalists, knockedOut, onward []*entry
	for _, en := range entries {
		if en.knockedOut {
			knockedOut = append(knockedOut, en)
		} else {
			finalists = append(finalists, en)
		}
	}
	list := append(requestsFor(message.KindEnter, finalists, toAhead), requestsFor(message.KindPlayOff, knockedOut, toAhead)...)
	if len(list) == 0 {
		h.e.played()
		return
	}
	// Each step leads to a better rank, so the chase ends.
	referred := map[*entry]bool{}
	h.ask(list, func(en *entry, c contender) {
		if en.hear(c) && !referred[en] {
			referred[en] = true
			onward = append(onward, en)
		}
	}, func() { h.follow(onward) })
}

func toAhead(en *entry) []Peer {
	if en.leads() {
		return nil
	}
	return []Peer{en.ahead.peer}
}

// enter has this holder, as the chunk's leader, consider c for a place among the winners.
func (h *holder) enter(en *entry, c contender, knockedOut bool) {
	asking, member := handover.HolderOf(h.e.m.cfg.Swarm, c.peer)
	if !member || h.e.call.Phase > message.Gather {
		return // every loser must be given the same list
	}
	if en.winners == nil {
		self, _ := handover.HolderOf(h.e.m.cfg.Swarm, en.self.peer)
		en.winners = []place{{en.self, self}}
	}
	if knockedOut {
		c.rank |= knockedOutBit
	}
	en.winners = admit(en.winners, place{c, asking}, h.plan.copies)
}

// winnersAgainst returns the winners, or none if peer is one of them.
func (en *entry) winnersAgainst(peer Peer) []place {
	if slices.ContainsFunc(en.winners, func(w place) bool { return w.peer == peer }) {
		return nil
	}
	return en.winners
}

// learnWinners asks the leaders which chunks this holder lost, and to whom.
func (h *holder) learnWinners() {
	lostTo := map[*entry][]Peer{}
	for _, en := range h.entries {
		if en.leads() { // A leader loses too, if the others are better spread over sites without it.
			for _, w := range en.winnersAgainst(en.self.peer) {
				lostTo[en] = append(lostTo[en], w.peer)
			}
		}
	}
	h.ask(requestsFor(message.KindWinners, h.entries, toAhead), func(en *entry, c contender) {
		if len(lostTo[en]) < redundancy.MostKept(h.plan.copies) {
			lostTo[en] = append(lostTo[en], c.peer)
		}
	}, func() {
		for _, en := range h.entries {
			if winners := lostTo[en]; redundancy.Lacking(h.plan.copies, redundancy.Devices(winners)) == 0 {
				h.losing = append(h.losing, Parcel{Chunk: en.Chunk, Size: en.Size, To: winners})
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
