package handover

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"kith/election/internal/message"
	"kith/internal/redundancy"
)

var thorough = flag.Bool("thorough", false, "also search with a claim arriving, and with disk jobs in two steps")

// search visits every state that four holders of a chunk can reach when each
// may start a handover at any time. Between any two steps a request may arrive
// or be given up, a disk job may run, a holder may crash, and a claim may come.
//
// An answer arrives as it is sent, or never. A late one would only keep the
// loser's mark up for longer, and a slow disk does that too.
type search struct {
	winners [holders][]message.Peer
	claims  [holders]byte
	arrival byte // a claim that may arrive at holder 0
	marks   bool
	roster  roster
	fine    bool // anything may happen between a disk job and its host learning of it

	// Each holder's states are found by running the real code once, and numbered.
	locals [holders][]*local
	number [holders]map[view]uint16
}

// local is one state of one holder.
type local struct {
	view
	history []input
	moves   []move // found so far
}

type move struct {
	in      input
	to      uint16
	reply   *input
	replyTo message.Peer
}

type state [holders]uint16

func (s *search) replay(who message.Peer, history []input) (uint16, *holder) {
	h := newHolder(who, s.winners[who], s.claims[who], s.marks, s.roster)
	for _, in := range history {
		h.apply(in)
	}
	n, known := s.number[who][h.view]
	if !known {
		n = uint16(len(s.locals[who]))
		s.number[who][h.view] = n
		s.locals[who] = append(s.locals[who], &local{view: h.view, history: history})
	}
	return n, h
}

// apply gives an input to one holder, and its answer, if any, to another.
func (s *search) apply(at state, who message.Peer, in input) state {
	l := s.locals[who][at[who]]
	i := slices.IndexFunc(l.moves, func(m move) bool { return m.in == in })
	if i < 0 {
		to, h := s.replay(who, append(slices.Clip(l.history), in))
		i, l.moves = len(l.moves), append(l.moves, move{in, to, h.reply, h.replyTo})
	}
	m := l.moves[i]
	if at[who] = m.to; m.reply != nil {
		return s.apply(at, m.replyTo, *m.reply)
	}
	return at
}

func (s *search) successors(at state, who message.Peer, next func(state)) {
	l := s.locals[who][at[who]]
	if !l.left {
		next(s.apply(at, who, input{verb: leave}))
	}
	next(s.apply(at, who, input{verb: crash}))
	if who == 0 && l.claims != 0 && s.arrival != 0 {
		next(s.apply(at, who, input{verb: newClaim, claims: s.arrival}))
	}
	for peer := range message.Peer(holders) {
		if l.hasJob[peer] {
			after := at
			if !l.jobs[peer].ran {
				after = s.apply(at, who, input{verb: run, peer: peer})
			}
			if l.jobs[peer].ran || !s.fine {
				after = s.apply(after, who, input{verb: finish, peer: peer})
			}
			next(after)
		}
		if l.requests[peer] == inFlight {
			next(s.apply(s.apply(at, who, input{verb: sent, peer: peer}), peer, input{asked, who, l.offered}))
		}
		if l.requests[peer] == inFlight || l.requests[peer] == arrived {
			next(s.apply(at, who, input{verb: answered, peer: peer}))
		}
	}
}

func (s *search) copiesWith(at state, claim byte) (n int) {
	for who, l := range at {
		if s.locals[who][l].claims&claim != 0 {
			n++
		}
	}
	return n
}

// losesASite reports whether every copy is at the claimant's site or, with k above 1, at any one site.
func (s *search) losesASite(at state) bool {
	left := map[*redundancy.Site]bool{}
	for who, l := range at {
		if s.locals[who][l].claims != 0 {
			left[s.roster.sites[message.Peer(who)]] = true
		}
	}
	return len(left) == 1 && (s.roster.copies > 1 || left[s.roster.sites[claimant]])
}

// run returns the number of states, the fewest copies in any, and the first fault.
func (s *search) run() (states, fewest int, fault error) {
	var start state
	for who := range message.Peer(holders) {
		s.number[who] = map[view]uint16{}
		start[who], _ = s.replay(who, nil)
	}
	seen, stack, fewest := map[state]struct{}{start: {}}, []state{start}, holders
	for len(stack) > 0 && fault == nil {
		at := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if fewest = min(fewest, s.copiesWith(at, 0xff)); fewest < s.roster.copies {
			fault = fmt.Errorf("only %d copies remain after %s", fewest, s.describe(at))
		}
		if s.roster.sites != nil && s.losesASite(at) {
			fault = fmt.Errorf("one site has every copy after %s", s.describe(at))
		}
		for who := range message.Peer(holders) {
			s.successors(at, who, func(next state) {
				for _, claim := range [...]byte{1, 2} {
					if s.copiesWith(next, claim) < min(s.copiesWith(at, claim), s.roster.copies) {
						fault = fmt.Errorf("claim %d is short of copies after %s", claim, s.describe(next))
					}
				}
				if _, known := seen[next]; !known && next != at {
					seen[next], stack = struct{}{}, append(stack, next)
				}
			})
		}
	}
	return len(seen), fewest, fault
}

func (s *search) describe(at state) (text string) {
	for who, l := range at {
		text += fmt.Sprintf("\n  holder %d: %v", who, s.locals[who][l].history)
	}
	return text
}

// nominations has every way, up to renaming, in which four holders can each be
// told of two winners among the other three. Each names the one left out.
var nominations = [][holders]message.Peer{
	{1, 2, 3, 0}, {1, 0, 3, 2}, {1, 2, 0, 0}, {1, 0, 0, 0}, {1, 0, 0, 1}, {1, 0, 0, 2},
}

func newSearch(leftOut [holders]message.Peer, marks bool) *search {
	s := &search{claims: [holders]byte{1, 1, 1, 1}, marks: marks, roster: roster{copies: k}}
	for who := range message.Peer(holders) {
		for peer := range message.Peer(holders) {
			if peer != who && peer != leftOut[who] {
				s.winners[who] = append(s.winners[who], peer)
			}
		}
	}
	return s
}

func (s *search) mustBeSafe(t *testing.T) {
	t.Helper()
	states, fewest, fault := s.run()
	t.Logf("winners %v, claim arriving %t, fine %t: %d states", s.winners, s.arrival != 0, s.fine, states)
	if fault != nil {
		t.Fatal(fault)
	}
	if fewest != k && s.roster.sites == nil {
		t.Errorf("no interleaving pruned to %d copies", k)
	}
}

func TestNoInterleavingOfHandoversLeavesFewerThanK(t *testing.T) {
	for _, leftOut := range nominations {
		newSearch(leftOut, true).mustBeSafe(t)
		if *thorough {
			claim, fine := newSearch(leftOut, true), newSearch(leftOut, true)
			claim.arrival, fine.fine = 2, true
			claim.mustBeSafe(t)
			fine.mustBeSafe(t)
		}
	}
}

func TestSomeInterleavingLeavesFewerThanKWithoutTheLeavingMark(t *testing.T) {
	for _, leftOut := range nominations {
		_, _, fault := newSearch(leftOut, false).run()
		if fault == nil {
			t.Errorf("leaving out %v: the search found nothing wrong", leftOut)
		}
	}
}

// withSites has the claimant and two holders at one site, and two holders at another.
func (s *search) withSites(copies int) *search {
	home, away := &redundancy.Site{Named: true}, &redundancy.Site{Named: true}
	s.roster = roster{copies: copies, sites: map[message.Peer]*redundancy.Site{0: home, 1: away, 2: home, 3: away, claimant: home}}
	return s
}

func TestNoInterleavingOfHandoversLosesASite(t *testing.T) {
	for i, leftOut := range nominations {
		if i < 2 || *thorough {
			newSearch(leftOut, true).withSites(2).mustBeSafe(t)
			newSearch(leftOut, true).withSites(1).mustBeSafe(t)
		}
	}
}

func TestTheTwoOffSiteHoldersRelyOnEachOtherWithoutTheLeavingMark(t *testing.T) {
	if _, _, fault := newSearch(nominations[0], false).withSites(1).run(); fault == nil {
		t.Error("the search found nothing wrong")
	}
}
