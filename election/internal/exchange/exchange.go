// Package exchange pairs one election's requests with their answers, and sees
// to it that every request ends: it is answered, or it fails.
package exchange

import (
	"maps"
	"slices"

	"kith/election/internal/message"
)

const (
	resendTicks  = 5  // a request is repeated this often, to draw an Answer or Busy
	silenceTicks = 30 // after this long with neither, the peer is gone

	// The window keeps a slow uplink from queueing requests for longer than
	// silenceTicks. It counts only those that are answered at once.
	windowRequests = 32
	windowBytes    = 256 << 10
)

// Request is a message that wants an answer.
type Request struct {
	To      message.Peer
	Message message.Message
	// Patience is how many ticks Busy may keep the request open. It is zero
	// for a request that is answered at once.
	Patience int
	// Ended is called exactly once, and never from within Send. A request
	// that failed gets the zero Message, which reads as an empty answer.
	Ended func(answer message.Message)
}

type open struct {
	Request
	age, silence int
}

// Exchange holds the requests of one peer in one election.
type Exchange struct {
	election uint64
	send     func(message.Peer, message.Message)
	later    func(func())

	seq      uint32
	open     map[uint32]*open
	queue    []*open // waiting for room in the window
	requests int     // in the window
	bytes    int     // in the window
	gone     map[message.Peer]bool
	closed   bool

	// Messages counts the requests sent and the replies received.
	Messages uint64
}

// New returns an Exchange that transmits with send. It passes to later what
// must run once the current call has returned.
func New(election uint64, send func(message.Peer, message.Message), later func(func())) *Exchange {
	return &Exchange{
		election: election, send: send, later: later,
		open: map[uint32]*open{}, gone: map[message.Peer]bool{},
	}
}

// Send sends r as soon as there is room.
func (x *Exchange) Send(r Request) {
	x.seq++
	r.Message.Election, r.Message.Seq = x.election, x.seq
	if r.Patience > 0 {
		x.start(&open{Request: r})
		return
	}
	x.queue = append(x.queue, &open{Request: r})
	x.fill()
}

func (x *Exchange) fill() {
	for len(x.queue) > 0 && x.requests < windowRequests && x.bytes < windowBytes {
		o := x.queue[0]
		x.queue[0] = nil
		x.queue = x.queue[1:]
		x.start(o)
	}
}

func (x *Exchange) start(o *open) {
	if x.closed || x.gone[o.To] {
		x.later(func() { o.Ended(message.Message{}) })
		return
	}
	if o.Patience == 0 {
		x.requests++
		x.bytes += len(o.Message.Chunks)
	}
	x.open[o.Message.Seq] = o
	x.Messages++
	x.send(o.To, o.Message)
}

func (x *Exchange) end(o *open, answer message.Message) {
	delete(x.open, o.Message.Seq)
	if o.Patience == 0 {
		x.requests--
		x.bytes -= len(o.Message.Chunks)
		x.fill()
	}
	o.Ended(answer)
}

// Reply takes an Answer or Busy. It ignores any that was not asked of from.
func (x *Exchange) Reply(from message.Peer, reply message.Message) {
	o := x.open[reply.Seq]
	if o == nil || o.To != from {
		return
	}
	x.Messages++
	if reply.Kind == message.KindBusy {
		o.silence = 0
		return
	}
	x.end(o, reply)
}

// each visits the open requests in the order of their making, so that a
// seeded run repeats.
func (x *Exchange) each(visit func(*open)) {
	if len(x.open) == 0 {
		return
	}
	for _, seq := range slices.Sorted(maps.Keys(x.open)) {
		if o := x.open[seq]; o != nil {
			visit(o)
		}
	}
}

// Tick repeats the requests that are due and fails those that are overdue.
func (x *Exchange) Tick() {
	x.each(func(o *open) {
		o.age++
		o.silence++
		switch {
		case o.silence > silenceTicks || o.age > silenceTicks+o.Patience:
			x.Gone(o.To)
		case o.age%resendTicks == 0:
			x.Messages++
			x.send(o.To, o.Message)
		}
	})
}

// Gone fails all requests to peer, now and for the rest of the election, so
// that a dead peer is waited for only once.
func (x *Exchange) Gone(peer message.Peer) {
	if x.gone[peer] {
		return
	}
	x.gone[peer] = true
	x.each(func(o *open) {
		if o.To == peer {
			x.end(o, message.Message{})
		}
	})
}

// Close fails all requests, now and from now on.
func (x *Exchange) Close() {
	x.closed = true
	x.each(func(o *open) { x.end(o, message.Message{}) })
}
