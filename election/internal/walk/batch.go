package walk

import "kith/election/internal/message"

// patienceTicks is how long a batch waits for its next walk to land.
const patienceTicks = 15

// Batch collects the ends of walks that set out together. Its zero value is
// ready to use, and it can be used again once it has ended.
type Batch struct {
	first   uint32 // the Seq of the first walk
	arrived []bool
	landed  []message.Peer
	quiet   int
	ended   func([]message.Peer)

	// Hops counts the messages spent by all the walks that have landed.
	Hops uint64
}

// Start expects n walks, numbered from the Seq that it returns. It will call
// ended with where they landed, once all have or the rest seem lost.
func (b *Batch) Start(n int, ended func(landed []message.Peer)) uint32 {
	b.first += uint32(len(b.arrived))
	b.arrived = make([]bool, n)
	b.landed = make([]message.Peer, 0, n)
	b.quiet = 0
	b.ended = ended
	return b.first
}

// Landed notes that the walk in m ended at peer. It ignores repeats and the
// stragglers of earlier batches.
func (b *Batch) Landed(peer message.Peer, m message.Message) {
	i := m.Seq - b.first
	if b.ended == nil || i >= uint32(len(b.arrived)) || b.arrived[i] {
		return
	}
	b.arrived[i] = true
	b.quiet = 0
	b.Hops += uint64(m.Walk.Hops)
	b.landed = append(b.landed, peer)
	if len(b.landed) == len(b.arrived) {
		b.end()
	}
}

// Tick ends a batch that has been quiet for too long.
func (b *Batch) Tick() {
	b.quiet++
	if b.ended != nil && b.quiet > patienceTicks {
		b.end()
	}
}

func (b *Batch) end() {
	ended, landed := b.ended, b.landed
	b.ended, b.landed = nil, nil
	ended(landed)
}
