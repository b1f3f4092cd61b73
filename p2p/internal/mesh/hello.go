package mesh

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// The join protocol is the only one that a stranger may speak. It serves to join,
// to recover, and to greet a member that may not have heard of the caller yet:
//
//	← welcome: the swarm's ID, if the caller needs it to sign its enrolment
//	→ hello: the caller's proof of membership, or its enrolment and invitation
//	← answer: a refusal, or the convergence secret and the roster if asked for
const (
	joinProtocol = "/kith/join/1"

	maxHelloSize    = 64 << 10
	maxHelloEntries = 256
	helloTimeout    = 20 * time.Second
	// Strangers together get this many hellos a second, and this many at once.
	strangerRate, strangerBurst = 20, 64
)

type welcome struct {
	Swarm roster.ID `cbor:"1,keyasint"`
}

type hello struct {
	Entries   [][]byte      `cbor:"1,keyasint"`
	Admit     *roster.Admit `cbor:"2,keyasint,omitempty"`
	WantSwarm bool          `cbor:"3,keyasint,omitempty"`
}

type answer struct {
	Refusal refusal        `cbor:"1,keyasint,omitempty"`
	Secret  *crypto.Secret `cbor:"2,keyasint,omitempty"`
}

// A refusal is a code, so that no text from a peer reaches the user.
type refusal uint8

const (
	accepted refusal = iota
	refusedStranger
	refusedRevoked
	refusedUnknownInvitation
	refusedUsed
	refusedExpired
	refusedBadRequest
	refusedNotSaved
)

func (r refusal) Error() string {
	switch r {
	case refusedStranger:
		return "that swarm has no member with this recovery phrase: check that the phrase is yours, and that the peer is in your swarm"
	case refusedRevoked:
		return "this device was retired, or its owner removed from the swarm: ask an admin"
	case refusedUnknownInvitation:
		return "the swarm does not know this invitation: start `kith serve` on the machine that made it, or ask for a new one"
	case refusedUsed:
		return "this invitation has already been used: ask for a new one"
	case refusedExpired:
		return "this invitation has expired: ask for a new one"
	case refusedNotSaved:
		return "the member could not save its roster, perhaps because its disk is full: tell its owner, and try again"
	default:
		return fmt.Sprintf("the member refused the request (code %d): upgrade kith on both machines", uint8(r))
	}
}

var refusalKinds = map[refusal]fault.Kind{
	refusedStranger:          fault.Stranger,
	refusedRevoked:           fault.Revoked,
	refusedUnknownInvitation: fault.InvitationUnknown,
	refusedUsed:              fault.InvitationUsed,
	refusedExpired:           fault.InvitationExpired,
	refusedNotSaved:          fault.MemberFailed,
}

// withKind returns the refusal as an error that the layers above can tell from others.
func (r refusal) withKind() error {
	if kind, ok := refusalKinds[r]; ok {
		return fault.Mark(kind, r)
	}
	return fault.Mark(fault.Incompatible, r)
}

type door struct {
	strangers *rate.Limiter
	slots     chan struct{}
	// revoked is set once a member has said that this device is out.
	revoked *atomic.Bool
}

func newDoor() door {
	return door{rate.NewLimiter(strangerRate, strangerBurst), make(chan struct{}, strangerBurst), new(atomic.Bool)}
}

// Revoked reports whether the roster, or the last member to answer, says that this
// device was retired or its owner removed.
func (m *Mesh) Revoked() bool { return m.door.revoked.Load() || !m.Roster().Admits(m.Self()) }

// enter reports whether a stranger may be heard now. If so, call leave.
func (d door) enter() bool {
	if !d.strangers.Allow() {
		return false
	}
	select {
	case d.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (d door) leave() { <-d.slots }

func (m *Mesh) answerHello(s network.Stream) {
	from, _ := deviceOf(s.Conn().RemotePeer())
	if m.Roster().Admits(from) {
		m.membersOnly(func(s network.Stream) { m.hear(s, from) })(s)
		return
	}
	if !m.door.enter() {
		_ = s.Reset()
		return
	}
	defer m.door.leave()
	if m.begin() {
		defer m.work.Done()
		m.hear(s, from)
	}
}

func (m *Mesh) hear(s network.Stream, from crypto.DeviceID) {
	conn := wire.New(m.ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	conn.Limit = maxHelloSize
	timeout := time.AfterFunc(helloTimeout, conn.Reset)
	defer timeout.Stop()
	if wire.Send(conn, welcome{m.Roster().Swarm()}) != nil {
		return
	}
	h, err := wire.Receive[hello](conn)
	if err != nil {
		return
	}
	if refused := m.consider(from, h); refused != accepted {
		m.log.Info("refused a device", "device", from, "code", uint8(refused))
		_ = wire.Send(conn, answer{Refusal: refused})
		return
	}
	timeout.Stop()
	if !h.WantSwarm {
		m.dropOlder(s.Conn())
		m.door.revoked.Store(false) // A member greets only members.
		m.markGreeted(from)
		_ = wire.Send(conn, answer{})
		return
	}
	timeout.Reset(syncTimeout)
	secret := m.Secret()
	if wire.Send(conn, answer{Secret: &secret}) == nil {
		_ = sendEntries(conn, m.Roster().Encoded(func(*roster.Entry) bool { return true }))
	}
}

// consider keeps a caller's entries only if they make the caller a member.
func (m *Mesh) consider(from crypto.DeviceID, h hello) refusal {
	if len(h.Entries) > maxHelloEntries {
		return refusedBadRequest
	}
	err := m.update(func(r *roster.Roster) (*roster.Roster, error) {
		next, err := r.Merge(h.Entries)
		if err != nil {
			return nil, err
		}
		if h.Admit != nil && !next.HasOwner(h.Admit.Owner) {
			if next, err = m.admit(next, *h.Admit); err != nil {
				return nil, err
			}
		}
		if _, known := next.Member(from); !known {
			return nil, refusedStranger
		} else if !next.Admits(from) {
			return nil, refusedRevoked
		}
		return next, nil
	})
	if err != nil {
		refused := refusedBadRequest
		errors.As(err, &refused)
		return refused
	}
	if h.WantSwarm && m.state.save() != nil {
		return refusedNotSaved
	}
	return accepted
}

func (m *Mesh) admit(r *roster.Roster, admit roster.Admit) (*roster.Roster, error) {
	invite, used, ok := r.Invitation(admit.Invite)
	switch {
	case !ok || !admit.Proven():
		return nil, refusedUnknownInvitation
	case used >= invite.Uses:
		return nil, refusedUsed
	case time.Now().Unix() >= invite.Expires:
		return nil, refusedExpired
	}
	entry, err := roster.Sign(m.device.SigningKey, r.Swarm(), roster.Statement{Admit: &admit})
	if err != nil {
		return nil, err
	}
	return r.With(entry)
}

// greet shows a member, once per connection, that this device is one too.
func (m *Mesh) greet(to crypto.DeviceID) error {
	ctx, cancel := context.WithTimeout(m.ctx, helloTimeout)
	defer cancel()
	s, err := newStream(ctx, m.host, peerOf(to), joinProtocol)
	if err != nil {
		return err
	}
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	conn.Limit = maxHelloSize
	if err := wire.Send(conn, hello{Entries: m.Roster().Proof(m.Self())}); err != nil {
		return err
	}
	w, err := wire.Receive[welcome](conn)
	if err != nil {
		return err
	}
	if w.Swarm != m.Roster().Swarm() {
		return errors.New("it is in another swarm now")
	}
	a, err := wire.Receive[answer](conn)
	if err != nil {
		return err
	}
	m.door.revoked.Store(a.Refusal == refusedRevoked)
	if a.Refusal != accepted {
		return a.Refusal.withKind()
	}
	m.markGreeted(to)
	return nil
}
