package prune

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/election"
	"kith/p2p/internal/wire"
)

// A stream carries messages one way. Its receiver first says whether it takes
// part in elections, so that a sender need not wait out a timer to learn that:
//
//	← true or false
//	→ a list of messages, again and again
const (
	protocolID = "/kith/elect/1"

	// A list is cut once it has this many messages or bytes.
	listMessages, listBytes = 256, 64 << 10
	maxList                 = listBytes + election.MaxMessageBytes
	// outboxBytes bounds what waits for one member. More is lost, which elections tolerate.
	outboxBytes = 8 << 20
	// A member's messages are read no faster than this many a second.
	messageRate, messageBurst = 5000, 20_000
	// openTimeout is as long as the machine itself waits for a silent peer.
	openTimeout = 30 * time.Second
	// linger is how long an unused stream is kept. Its receiver waits twice as long.
	linger = wire.DefaultPatience / 2
)

var errNotTakingPart = errors.New("it is not taking part in elections")

// receive feeds one member's stream to the machine.
func (d *Driver) receive(ctx context.Context, from crypto.DeviceID, conn *wire.Conn) error {
	s := d.runner.Load()
	limiter := s.limiterFor(from)
	if err := wire.Send(conn, limiter != nil); err != nil || limiter == nil {
		return err
	}
	defer context.AfterFunc(s.ctx, conn.Reset)()
	conn.Limit = maxList
	for {
		list, err := wire.Receive[[]cbor.RawMessage](conn)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case len(list) == 0 || len(list) > listMessages:
			return fmt.Errorf("a list of %d election messages", len(list))
		}
		if err := limiter.WaitN(ctx, len(list)); err != nil {
			return err
		}
		if err := s.step(peerOf(from), list); err != nil {
			return err
		}
	}
}

// limiterFor returns nil if this device is not taking part in elections just now, or
// if the sender sits them out because another member has its short name.
func (s *runner) limiterFor(from crypto.DeviceID) *rate.Limiter {
	if s == nil {
		return nil
	}
	peer := peerOf(from)
	if device, _ := s.swarm.device(peer); device != from {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.limiters[peer] == nil {
		s.limiters[peer] = rate.NewLimiter(messageRate, messageBurst)
	}
	return s.limiters[peer]
}

func (s *runner) step(from election.Peer, list []cbor.RawMessage) error {
	for _, raw := range list {
		msg, err := wire.Decode[election.Message](raw)
		if err == nil && !s.drive(func(m *election.Machine) { err = m.Step(from, msg) }) {
			err = errNotTakingPart
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// An outbox holds the messages for one member. It has one goroutine, and both
// go away when it has been empty for a while.
type outbox struct {
	messages []message
	bytes    int
	wake     chan struct{}
}

type message struct {
	election.Envelope
	encoded cbor.RawMessage
}

// post puts a message in its receiver's outbox. It needs s.mu.
func (s *runner) post(env election.Envelope) {
	box := s.outboxes[env.To]
	if box == nil {
		box = &outbox{wake: make(chan struct{}, 1)}
		s.outboxes[env.To] = box
		s.work.Go(func() { s.deliver(env.To, box) })
	}
	encoded, err := cbor.Marshal(env.Message)
	if err != nil || box.bytes+len(encoded) > outboxBytes {
		s.Log.Debug("an election message was dropped", "waiting_bytes", box.bytes, "error", err)
		return
	}
	box.messages = append(box.messages, message{env, encoded})
	box.bytes += len(encoded)
	select {
	case box.wake <- struct{}{}:
	default:
	}
}

// take returns the next list. If there is none and idle is set, it removes the outbox.
func (s *runner) take(to election.Peer, box *outbox, idle bool) []message {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, bytes := 0, 0
	for ; n < min(len(box.messages), listMessages) && bytes < listBytes; n++ {
		bytes += len(box.messages[n].encoded)
	}
	list := box.messages[:n]
	box.messages = box.messages[n:]
	box.bytes -= bytes
	if len(box.messages) == 0 {
		box.messages = nil
	}
	if n == 0 && idle {
		delete(s.outboxes, to)
	}
	return list
}

func (s *runner) deliver(to election.Peer, box *outbox) {
	out := sender{runner: s, to: to}
	defer out.close()
	unused := time.NewTimer(linger)
	defer unused.Stop()
	for idle := false; ; {
		if list := s.take(to, box, idle); len(list) > 0 {
			if err := out.send(list); err != nil {
				s.reportUndelivered(list, err)
			}
			idle = false
			unused.Reset(linger)
			continue
		} else if idle {
			return
		}
		select {
		case <-box.wake:
		case <-unused.C:
			idle = true
		case <-s.ctx.Done():
			return
		}
	}
}

// reportUndelivered tells the machine of messages that could not be sent.
func (s *runner) reportUndelivered(list []message, err error) {
	s.drive(func(m *election.Machine) {
		s.Log.Debug("election messages were not delivered", "messages", len(list), "error", err)
		for _, l := range list {
			m.Undelivered(l.Envelope)
		}
	})
}

// A sender keeps one stream open to a member.
type sender struct {
	*runner
	to     election.Peer
	conn   *wire.Conn
	detach func() bool // Stops the runner's end from resetting conn.
}

// send tries the stream that it has, and then a new one, as the member may have restarted.
func (o *sender) send(list []message) error {
	encoded := make([]cbor.RawMessage, len(list))
	for i, l := range list {
		encoded[i] = l.encoded
	}
	if o.conn != nil && wire.Send(o.conn, encoded) == nil {
		return nil
	}
	o.close()
	if err := o.open(); err != nil {
		o.close()
		return err
	}
	return wire.Send(o.conn, encoded)
}

func (o *sender) open() (err error) {
	device, member := o.swarm.device(o.to)
	if !member {
		return errNotTakingPart
	}
	if err := o.swarm.connect(o.ctx, device); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(o.ctx, openTimeout)
	defer cancel()
	if o.conn, err = o.Mesh.Open(ctx, device, protocolID); err != nil {
		return err
	}
	o.detach = context.AfterFunc(o.ctx, o.conn.Reset)
	o.conn.Patience = openTimeout
	o.conn.Limit = 1
	takesPart, err := wire.Receive[bool](o.conn)
	if err == nil && !takesPart {
		err = errNotTakingPart
	}
	return err
}

func (o *sender) close() {
	if o.conn != nil {
		o.detach()
		o.conn.Close()
		o.conn = nil
	}
}
