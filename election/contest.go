package election

import (
	"slices"

	"kith/election/internal/message"
)

const (
	// maxBatches bounds the search for one round's mediators, which cannot
	// succeed if the size estimate is far too high.
	maxBatches = 8
	// maxLostWalks is how many batches may time out before a holder makes do
	// with its neighbours as mediators.
	maxLostWalks = 3
)

// contest plays the tournament's rounds and then the quorum. Each holder goes
// at its own pace. At the end every holder of a chunk but the best has almost
// surely heard of a better one.
func (h *holder) contest() {
	h.entries = slices.DeleteFunc(h.entries, func(en *entry) bool { return en.Chunk.Position() > h.e.call.Last })
	h.round(1, h.entries)
}

func (h *holder) round(number int, entries []*entry) {
	if len(entries) == 0 {
		h.mediators = nil
		h.hint(func(en *entry) []Peer { return en.overtaken })
		return
	}
	h.sample(h.plan.mediators(number), maxBatches, func() {
		last := number > h.plan.rounds
		h.ask(h.requestsToKeep(entries, last), h.mediatorNamed, func() {
			var standing []*entry
			if !last {
				standing = knockOut(entries)
			}
			h.round(number+1, standing)
		})
	})
}

// knockOut returns the entries that nobody has refused, and marks the rest.
func knockOut(entries []*entry) (standing []*entry) {
	for _, en := range entries {
		en.knockedOut = !en.leads()
		if !en.knockedOut {
			standing = append(standing, en)
		}
	}
	return standing
}

// requestsToKeep asks each of the round's mediators whether this holder may keep the chunks.
func (h *holder) requestsToKeep(entries []*entry, last bool) []chunkRequest {
	msg := Message{Kind: message.KindRound}
	to := h.mediators
	if last {
		msg.Kind = message.KindQuorum
		if h.plan.withCaller && !slices.Contains(to, h.e.call.Caller) {
			to = append(slices.Clip(to), h.e.call.Caller)
		}
	}
	for _, en := range entries {
		msg.Chunks = msg.Chunks.Append(en.prefix, en.Claims)
	}
	list := make([]chunkRequest, len(to))
	for i, peer := range to {
		list[i] = chunkRequest{peer, entries, msg}
	}
	return list
}

// mediatorNamed takes a name from a mediator's answer: a better holder, or a finalist
// that this one has overtaken.
func (h *holder) mediatorNamed(en *entry, c contender) {
	if c.beats(en.self) {
		en.hear(c)
	} else if len(en.overtaken) <= 2*h.plan.quorum && !slices.Contains(en.overtaken, c.peer) {
		en.overtaken = append(en.overtaken, c.peer)
	}
}

// sample walks until there are want distinct mediators, counting those of
// earlier rounds, and calls then.
func (h *holder) sample(want, batches int, then func()) {
	missing := want - len(h.mediators)
	if missing <= 0 || batches == 0 || h.lostWalks >= maxLostWalks {
		h.adopt(h.e.m.cfg.Swarm.Neighbours(), want)
		then()
		return
	}
	// A few spare walks usually save a second batch.
	walks := missing + missing/8
	h.e.walk(walks, func(landed []Peer) {
		if !h.active() {
			return
		}
		if len(landed) < walks {
			h.lostWalks++
		}
		h.adopt(landed, want)
		h.sample(want, batches-1, then)
	})
}

func (h *holder) adopt(peers []Peer, want int) {
	for _, p := range peers {
		if len(h.mediators) < want && !slices.Contains(h.mediators, p) {
			h.mediators = append(h.mediators, p)
		}
	}
}

// compare mends a pair of quorums that did not meet. The lower of their two
// holders believes that it leads, and a third that has heard of both tells it.
func (h *holder) compare() {
	h.hint(func(en *entry) []Peer {
		if en.second == en.self {
			return nil
		}
		return []Peer{en.second.peer}
	})
}

// hint tells the peers that to returns who is ahead, and ends the phase.
func (h *holder) hint(to func(*entry) []Peer) {
	list := requestsFor(message.KindHint, h.entries, to)
	for i, r := range list {
		var names message.Namer
		for j, en := range r.entries {
			names.Add(j, en.ahead.name())
		}
		list[i].msg.Names = names.Names()
	}
	h.ask(list, func(*entry, contender) {}, h.e.played)
}

func (h *holder) hinted(request Message) {
	if h.e.call.Phase > message.Compare {
		return // others may be counting on this holder to lead
	}
	for i, name := range request.Names.All(request.Chunks.Len()) {
		chunk, _ := request.Chunks.At(i)
		if en := h.find(chunk); en != nil {
			en.hear(h.contender(en, name))
		}
	}
}
