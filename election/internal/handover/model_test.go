package handover

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"kith/election/internal/message"
	"kith/internal/redundancy"
)

// This file wraps a real Host in a disk with one chunk, and lets a test choose
// the order of all that happens to it.

const (
	holders = 4
	k       = 2
)

type roster struct {
	copies int
	owners map[message.Peer]uint64 // nil gives all peers one owner, so that only the count protects a chunk
	sites  map[message.Peer]*redundancy.Site
}

func (r roster) Site(p message.Peer) (home, ofCopies *redundancy.Site) { return r.sites[p], r.sites[p] }

// claimant is the device that needs the chunk. It holds no copy.
const claimant message.Peer = holders

func (r roster) Copies() int { return r.copies }

func (r roster) Owner(p message.Peer) (uint64, bool) {
	if r.owners == nil {
		return 0, true
	}
	owner, member := r.owners[p]
	return owner, member
}

type verb uint8

const (
	leave    verb = iota // start a handover
	run                  // the disk does the job for peer
	finish               // the host learns that it has
	sent                 // the request to peer arrives there
	asked                // peer's request arrives here, with its claims
	answered             // peer answers, with a proof if claims is not zero
	crash
	newClaim
)

// input is something that happens to one holder. A holder's own jobs, to offer
// and to drop, count as jobs for itself.
type input struct {
	verb   verb
	peer   message.Peer
	claims byte
}

func (in input) String() string {
	return fmt.Sprintf("%s(%d)", []string{"leave", "run", "finish", "sent", "asked", "answered", "crash", "newClaim"}[in.verb], in.peer)
}

type job struct {
	do   func(Disk)
	done func()
	jobState
}

type jobState struct {
	claims byte // that it adopts
	ran    bool
	worked bool // the chunk was there to be offered or proved
}

type requestState uint8

const (
	noRequest requestState = iota
	inFlight
	arrived
	vouchedFor
	refused
)

// view is all that a holder's future depends on.
type view struct {
	claims   byte // one bit each; zero once the chunk is gone
	offered  byte // the claims that it is handing over
	left     bool // it has started its one handover
	marked   bool
	dropping bool
	requests [holders]requestState
	jobs     [holders]jobState
	hasJob   [holders]bool
}

type holder struct {
	view
	self        message.Peer
	winners     []message.Peer
	roster      roster
	host, voice *Host // voice serves requests to vouch
	pending     map[message.Peer]*job
	current     input
	nonce       message.Nonce
	ended       [holders]func(message.Message)
	reply       *input // what it answered during the last input
	replyTo     message.Peer
}

// newHolder returns a holder that would hand over to winners. Without marks, a
// second Host serves the requests to vouch, and so never sees a chunk leaving.
func newHolder(self message.Peer, winners []message.Peer, claims byte, marks bool, r roster) *holder {
	h := &holder{view: view{claims: claims}, self: self, winners: winners, roster: r}
	h.boot(marks)
	return h
}

func (h *holder) boot(marks bool) {
	h.pending = map[message.Peer]*job{}
	cfg := Config{Self: h.self, Roster: h.roster, Rand: rand.New(rand.NewPCG(1, 2)), Work: func(do func(Disk), done func()) {
		owner := h.self
		if h.current.verb == asked {
			owner = h.current.peer
		}
		h.pending[owner] = &job{do: do, done: done}
		if owner != h.self {
			h.pending[owner].claims = h.current.claims
		}
	}}
	h.host = New(cfg)
	if h.voice = h.host; !marks {
		h.voice = New(cfg)
	}
}

func (h *holder) apply(in input) {
	h.current, h.reply = in, nil
	switch in.verb {
	case leave:
		h.left = true
		h.host.Leave([]Parcel{{To: h.winners}}, h.roster.copies, h.ask, func([]Parcel) { h.forgetHandover() })
	case run:
		j := h.pending[in.peer]
		j.ran, j.worked = true, h.claims != 0
		j.do(h)
	case finish:
		j := h.pending[in.peer]
		delete(h.pending, in.peer)
		j.done()
	case sent:
		h.requests[in.peer] = arrived
	case asked:
		h.serve(in)
	case answered:
		h.hear(in)
	case crash:
		h.forgetHandover()
		h.boot(h.voice == h.host)
	case newClaim:
		h.claims |= in.claims
	}
	h.marked = len(h.host.leaving) > 0
	h.jobs, h.hasJob = [holders]jobState{}, [holders]bool{}
	for _, peer := range slices.Collect(maps.Keys(h.pending)) {
		h.jobs[peer], h.hasJob[peer] = h.pending[peer].jobState, true
	}
}

func (h *holder) forgetHandover() {
	h.requests, h.offered, h.dropping = [holders]requestState{}, 0, false
}

func (h *holder) ask(to message.Peer, request message.Message, ended func(message.Message)) {
	h.requests[to], h.ended[to], h.nonce = inFlight, ended, request.Vouch.Nonce
}

func (h *holder) serve(in input) {
	nonce := message.Nonce{1, byte(in.peer)}
	body := &message.Vouch{Nonce: nonce, Deposits: []message.Deposit{{Claims: []byte{in.claims}}}}
	h.voice.Vouch(in.peer, message.Message{Kind: message.KindVouch, Vouch: body}, func(answer message.Message) {
		h.reply, h.replyTo = &input{verb: answered, peer: h.self}, in.peer
		if answer.Vouch != nil && answer.Vouch.Proofs[0] == message.Proof(nonce) {
			h.reply.claims = 1
		}
	})
}

func (h *holder) hear(in input) {
	if state := h.requests[in.peer]; state != inFlight && state != arrived {
		return
	}
	var answer message.Message
	if h.requests[in.peer] = refused; in.claims != 0 {
		h.requests[in.peer] = vouchedFor
		answer.Vouch = &message.Vouch{Proofs: []message.Proof{message.Proof(h.nonce)}}
	}
	h.ended[in.peer](answer)
	if h.dropping = h.pending[h.self] != nil; h.dropping {
		h.requests = [holders]requestState{}
	}
}

// The disk's proof of its one chunk is the nonce itself.

func (h *holder) Offer(nonce message.Nonce, parcels []Parcel) {
	if h.offered = h.claims; h.claims != 0 {
		parcels[0].Proof, parcels[0].Claims = message.Proof(nonce), []byte{h.claims}
		parcels[0].Claimants = []message.Peer{claimant}
	}
}

func (h *holder) Vouch(nonce message.Nonce, deposits []message.Deposit) []message.Proof {
	if h.claims == 0 {
		return nil
	}
	h.claims |= deposits[0].Claims[0]
	return []message.Proof{message.Proof(nonce)}
}

func (h *holder) Drop(parcels []Parcel) []bool {
	if h.claims != parcels[0].Claims[0] {
		return nil
	}
	h.claims = 0
	return []bool{true}
}
