package election

import (
	"cmp"
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/message"
)

// holder is the part of an election that is played for a peer's own chunks.
type holder struct {
	e       *election
	plan    plan
	entries []*entry // in order of prefix

	mediators []Peer
	lostWalks int // batches of walks that did not all land

	losing  []Parcel // not yet handed over
	batches int      // how many batches of handovers are under way
}

// entry is one chunk that a holder has entered in the election, and how it stands there.
type entry struct {
	Holding
	prefix message.Prefix
	self   contender
	// ahead is the best holder that this one has heard of, and second the next
	// best. Both start as self. A holder with nobody ahead is the leader.
	ahead, second contender
	knockedOut    bool
	overtaken     []Peer  // finalists that this holder has overtaken, and must tell so
	winners       []place // known only to the leader
}

func newHolder(e *election, held []Holding) *holder {
	h := &holder{e: e, plan: e.plan()}
	for _, c := range held {
		en := &entry{Holding: c, prefix: c.Chunk.Prefix()}
		if n := len(h.entries); n > 0 && h.entries[n-1].prefix >= en.prefix {
			continue // a second chunk with the same prefix sits out
		}
		en.self = h.contender(en, message.Name{Peer: e.m.cfg.Self, Claims: c.Claims})
		en.ahead, en.second = en.self, en.self
		h.entries = append(h.entries, en)
	}
	return h
}

func (h *holder) contender(en *entry, name message.Name) contender {
	return contenderFor(h.e.id, en.prefix, name)
}

func (en *entry) leads() bool { return en.ahead == en.self }

// hear notes another holder, and reports whether it is the best so far.
func (en *entry) hear(c contender) bool {
	if c.beats(en.ahead) {
		en.second = en.ahead
		en.ahead = c
		return true
	}
	if c != en.ahead && c.beats(en.second) {
		en.second = c
	}
	return false
}

func (h *holder) find(chunk message.Prefix) *entry {
	i, found := slices.BinarySearchFunc(h.entries, chunk, func(en *entry, p message.Prefix) int { return cmp.Compare(en.prefix, p) })
	if !found {
		return nil
	}
	return h.entries[i]
}

// active reports whether the election still wants to hear from h.
func (h *holder) active() bool { return h.e.holder == h }

// chunkRequest is a request about some entries, to one peer.
type chunkRequest struct {
	to      Peer
	entries []*entry
	msg     Message
}

// requestsFor makes one request of the given kind for each peer that to returns, about
// all the entries for which it returned that peer.
func requestsFor(kind message.Kind, entries []*entry, to func(*entry) []Peer) []chunkRequest {
	var list []chunkRequest
	index := map[Peer]int{}
	for _, en := range entries {
		for _, peer := range to(en) {
			i, known := index[peer]
			if !known {
				i = len(list)
				index[peer] = i
				list = append(list, chunkRequest{to: peer, msg: Message{Kind: kind}})
			}
			list[i].entries = append(list[i].entries, en)
			list[i].msg.Chunks = list[i].msg.Chunks.Append(en.prefix, en.Claims)
		}
	}
	return list
}

// ask sends the requests, passes each name in their answers to named, and calls
// then when all have ended. It calls neither once h is no longer active.
func (h *holder) ask(list []chunkRequest, named func(*entry, contender), then func()) {
	waiting := len(list)
	if waiting == 0 {
		then()
	}
	for _, r := range list {
		entries := r.entries
		h.e.requests.Send(exchange.Request{To: r.to, Message: r.msg, Ended: func(answer Message) {
			if !h.active() {
				return
			}
			for i, name := range answer.Names.All(len(entries)) {
				named(entries[i], h.contender(entries[i], name))
			}
			waiting--
			if waiting == 0 {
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
		en := h.find(chunk)
		switch {
		case en == nil:
		case request.Kind == message.KindWinners:
			for _, w := range en.winnersAgainst(from) {
				names.Add(i, w.name())
			}
		case en.leads():
			h.enter(en, h.contender(en, message.Name{Peer: from, Claims: claims}), request.Kind == message.KindPlayOff)
		default:
			names.Add(i, en.ahead.name())
		}
	}
	return names.Names()
}
