package election

import (
	"slices"

	"kith/election/internal/message"
)

// The bounds on a mediator's memory. Past them it refuses nobody, and so
// leaves more copies than it might have.
const (
	tableSlots = 1 << 18 // chunks in one election
	totalSlots = 1 << 19 // chunks in all elections
	maxTables  = 2 * maxElections
	tableTicks = 120 // an unused table is kept this long
)

// mediator remembers, for each chunk, the best holder that has asked to keep it.
// It needs no call, since a request may overtake one.
type mediator struct {
	tables []*table
	slots  int
}

// table is a mediator's memory of one election.
type table struct {
	election uint64
	best     map[message.Prefix]slot
	unused   int // ticks
}

type slot struct {
	peer     Peer
	claims   bool
	finalist bool
}

// answer replies to a request to keep, at once. For each chunk it names the
// holder that is ahead of the sender, which is a refusal. Failing that it names
// the finalist that the sender has just overtaken, who will not ask again and
// must be told.
//
// Refusing only in favour of a better rank means that the best holder is never
// refused, and that following the refusals always leads towards it.
func (md *mediator) answer(from Peer, request Message) Message {
	answer := request.Answer()
	t := md.table(request.Election)
	if t == nil {
		return answer
	}
	t.unused = 0
	var names message.Namer
	for i := range request.Chunks.Len() {
		chunk, claims := request.Chunks.At(i)
		best, known := t.best[chunk]
		switch {
		case !known && (len(t.best) >= tableSlots || md.slots >= totalSlots):
			continue
		case !known:
			md.slots++
		case best.peer == from && best.finalist:
			continue
		case best.peer != from:
			rival := message.Name{Peer: best.peer, Claims: best.claims}
			sender := message.Name{Peer: from, Claims: claims}
			refused := contenderFor(t.election, chunk, rival).beats(contenderFor(t.election, chunk, sender))
			if refused || best.finalist {
				names.Add(i, rival)
			}
			if refused {
				continue
			}
		}
		t.best[chunk] = slot{from, claims, request.Kind == message.KindQuorum}
	}
	answer.Names = names.Names()
	return answer
}

func (md *mediator) table(election uint64) *table {
	for _, t := range md.tables {
		if t.election == election {
			return t
		}
	}
	if len(md.tables) >= maxTables {
		return nil
	}
	t := &table{election: election, best: map[message.Prefix]slot{}}
	md.tables = append(md.tables, t)
	return t
}

func (md *mediator) forget(election uint64) {
	md.discard(func(t *table) bool { return t.election == election })
}

func (md *mediator) tick() {
	for _, t := range md.tables {
		t.unused++
	}
	md.discard(func(t *table) bool { return t.unused > tableTicks })
}

func (md *mediator) discard(stale func(*table) bool) {
	md.tables = slices.DeleteFunc(md.tables, stale)
	md.slots = 0
	for _, t := range md.tables {
		md.slots += len(t.best)
	}
}
