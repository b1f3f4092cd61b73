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
	h.stakes = slices.DeleteFunc(h.stakes, func(s *stake) bool { return s.Chunk.Position() > h.e.call.Last })
	h.round(1, h.stakes)
}

func (h *holder) round(number int, stakes []*stake) {
	if len(stakes) == 0 {
		h.mediators = nil
		h.hint(func(s *stake) []Peer { return s.overtaken })
		return
	}
	h.sample(h.plan.mediators(number), maxBatches, func() {
		last := number > h.plan.rounds
		h.run(h.requestsToKeep(stakes, last), h.mediatorNamed, func() {
			var standing []*stake
			if !last {
				standing = knockOut(stakes)
			}
			h.round(number+1, standing)
		})
	})
}

// knockOut returns the stakes that nobody has refused, and marks the rest.
func knockOut(stakes []*stake) (standing []*stake) {
	for _, s := range stakes {
		if s.knockedOut = !s.leads(); !s.knockedOut {
			standing = append(standing, s)
		}
	}
	return standing
}

func (h *holder) requestsToKeep(stakes []*stake, last bool) []errand {
	msg, to := Message{Kind: message.KindRound}, h.mediators
	if last {
		msg.Kind = message.KindQuorum
		if h.plan.withCaller && !slices.Contains(to, h.e.call.Caller) {
			to = append(slices.Clip(to), h.e.call.Caller)
		}
	}
	for _, s := range stakes {
		msg.Chunks = msg.Chunks.Append(s.prefix, s.Claims)
	}
	list := make([]errand, len(to))
	for i, peer := range to {
		list[i] = errand{peer, stakes, msg}
	}
	return list
}

func (h *holder) mediatorNamed(s *stake, c contender) {
	if c.beats(s.self) {
		s.hear(c)
	} else if len(s.overtaken) <= 2*h.plan.quorum && !slices.Contains(s.overtaken, c.peer) {
		s.overtaken = append(s.overtaken, c.peer)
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
	h.hint(func(s *stake) []Peer {
		if s.second == s.self {
			return nil
		}
		return []Peer{s.second.peer}
	})
}

// hint tells the peers that to returns who is ahead, and ends the phase.
func (h *holder) hint(to func(*stake) []Peer) {
	list := errands(message.KindHint, h.stakes, to)
	for i, er := range list {
		var names message.Namer
		for j, s := range er.stakes {
			names.Add(j, s.ahead.name())
		}
		list[i].msg.Names = names.Names()
	}
	h.run(list, func(*stake, contender) {}, h.e.played)
}

func (h *holder) hinted(request Message) {
	if h.e.call.Phase > message.Compare {
		return // others may be counting on this holder to lead
	}
	for i, name := range request.Names.All(request.Chunks.Len()) {
		chunk, _ := request.Chunks.At(i)
		if s := h.find(chunk); s != nil {
			s.hear(h.contender(s, name))
		}
	}
}
