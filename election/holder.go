package election

import (
	"cmp"
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/message"
)

// holder is the part of an election that is played for a peer's own chunks.
type holder struct {
	e      *election
	plan   plan
	stakes []*stake // in order of prefix

	mediators []Peer
	lostWalks int // batches that did not all land

	losing  []Parcel // not yet handed over
	batches int      // of handovers under way
}

// stake is one chunk that a holder has entered.
type stake struct {
	Holding
	prefix message.Prefix
	self   contender
	// ahead is the best holder that this one has heard of, and second the next
	// best. Both start as self. A holder with nobody ahead is the leader.
	ahead, second contender
	knockedOut    bool
	overtaken     []Peer  // finalists that must be told so
	winners       []place // known only to the leader
}

func newHolder(e *election, held []Holding) *holder {
	h := &holder{e: e, plan: e.plan()}
	for _, c := range held {
		s := &stake{Holding: c, prefix: c.Chunk.Prefix()}
		if n := len(h.stakes); n > 0 && h.stakes[n-1].prefix >= s.prefix {
			continue // a second chunk with the same prefix sits out
		}
		s.self = h.contender(s, message.Name{Peer: e.m.cfg.Self, Claims: c.Claims})
		s.ahead, s.second = s.self, s.self
		h.stakes = append(h.stakes, s)
	}
	return h
}

func (h *holder) contender(s *stake, name message.Name) contender {
	return contenderFor(h.e.id, s.prefix, name)
}

func (s *stake) leads() bool { return s.ahead == s.self }

// hear notes another holder, and reports whether it is the best so far.
func (s *stake) hear(c contender) bool {
	if c.beats(s.ahead) {
		s.ahead, s.second = c, s.ahead
		return true
	}
	if c != s.ahead && c.beats(s.second) {
		s.second = c
	}
	return false
}

func (h *holder) find(chunk message.Prefix) *stake {
	i, found := slices.BinarySearchFunc(h.stakes, chunk, func(s *stake, p message.Prefix) int { return cmp.Compare(s.prefix, p) })
	if !found {
		return nil
	}
	return h.stakes[i]
}

// active reports whether the election still wants to hear from h.
func (h *holder) active() bool { return h.e.holder == h }

// errand is a request about some stakes, to one peer.
type errand struct {
	to     Peer
	stakes []*stake
	msg    Message
}

// errands sorts stakes into one request of the given kind for each peer that to returns.
func errands(kind message.Kind, stakes []*stake, to func(*stake) []Peer) []errand {
	var list []errand
	index := map[Peer]int{}
	for _, s := range stakes {
		for _, peer := range to(s) {
			i, known := index[peer]
			if !known {
				i, index[peer] = len(list), len(list)
				list = append(list, errand{to: peer, msg: Message{Kind: kind}})
			}
			list[i].stakes = append(list[i].stakes, s)
			list[i].msg.Chunks = list[i].msg.Chunks.Append(s.prefix, s.Claims)
		}
	}
	return list
}

// run sends the errands, passes each name in their answers to named, and calls
// then when all have ended. It calls neither once h is no longer active.
func (h *holder) run(list []errand, named func(*stake, contender), then func()) {
	waiting := len(list)
	if waiting == 0 {
		then()
	}
	for _, er := range list {
		stakes := er.stakes
		h.e.requests.Send(exchange.Request{To: er.to, Message: er.msg, Ended: func(answer Message) {
			if !h.active() {
				return
			}
			for i, name := range answer.Names.All(len(stakes)) {
				named(stakes[i], h.contender(stakes[i], name))
			}
			if waiting--; waiting == 0 {
				then()
			}
		}})
	}
}

// answer serves the requests that holders of the same chunk send each other.
func (h *holder) answer(from Peer, request Message) *message.Names {
	if request.Kind == message.KindHint {
		h.hinted(request)
		return nil
	}
	var names message.Namer
	for i := range request.Chunks.Len() {
		chunk, claims := request.Chunks.At(i)
		s := h.find(chunk)
		switch {
		case s == nil:
		case request.Kind == message.KindWinners:
			for _, w := range s.winnersAgainst(from) {
				names.Add(i, w.name())
			}
		case s.leads():
			h.enter(s, h.contender(s, message.Name{Peer: from, Claims: claims}), request.Kind == message.KindPlayOff)
		default:
			names.Add(i, s.ahead.name())
		}
	}
	return names.Names()
}
