package mesh

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// A greeter is a member's side of the join protocol. It admits newcomers, and on
// each new connection it has both ends show that they are members.
type greeter struct {
	host      host.Host
	tasks     *tasks
	members   *membership
	guard     *guard
	conns     *connections
	directory *directory
	changes   *broadcast
	log       *slog.Logger

	strangers strangerLimit
	// toldRevoked is set while the last member to answer says that this device is revoked.
	toldRevoked atomic.Bool
}

// A strangerLimit bounds the hellos of all strangers together.
type strangerLimit struct {
	rate  *rate.Limiter
	slots chan struct{}
}

func newStrangerLimit() strangerLimit {
	return strangerLimit{rate.NewLimiter(strangerRate, strangerBurst), make(chan struct{}, strangerBurst)}
}

// acquire reports whether a stranger may be answered now. If so, call release afterwards.
func (l strangerLimit) acquire() bool {
	if !l.rate.Allow() {
		return false
	}
	select {
	case l.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (l strangerLimit) release() { <-l.slots }

// answerHello holds a member to its own quota, and anyone else to the strangers' limit.
func (g *greeter) answerHello(s network.Stream) {
	from, _ := deviceOf(s.Conn().RemotePeer())
	if g.members.roster().Admits(from) {
		g.guard.membersOnly(func(s network.Stream) { g.serveHello(s, from) })(s)
		return
	}
	if !g.strangers.acquire() {
		_ = s.Reset()
		return
	}
	defer g.strangers.release()
	if g.tasks.begin() {
		defer g.tasks.done()
		g.serveHello(s, from)
	}
}

func (g *greeter) serveHello(s network.Stream, from crypto.DeviceID) {
	conn := wire.New(g.tasks.ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	conn.Limit = maxHelloSize
	timeout := time.AfterFunc(helloTimeout, conn.Reset)
	defer timeout.Stop()
	if wire.Send(conn, welcome{g.members.roster().Swarm()}) != nil {
		return
	}
	h, err := wire.Receive[hello](conn)
	if err != nil {
		return
	}
	if refused := g.consider(from, h); refused != accepted {
		g.log.Info("refused a device", "device", from, "code", uint8(refused))
		_ = wire.Send(conn, answer{Refusal: refused})
		return
	}
	timeout.Stop()
	if !h.WantSwarm {
		g.conns.dropOlder(s.Conn())
		g.toldRevoked.Store(false) // A member greets only members.
		g.markGreeted(from)
		_ = wire.Send(conn, answer{})
		return
	}
	timeout.Reset(syncTimeout)
	secret := g.members.secret()
	if wire.Send(conn, answer{Secret: &secret}) == nil {
		_ = sendEntries(conn, g.members.roster().Encoded(func(*roster.Entry) bool { return true }))
	}
}

// consider judges a hello. It keeps the caller's entries only if they make the caller a member.
func (g *greeter) consider(from crypto.DeviceID, h hello) refusal {
	if len(h.Entries) > maxHelloEntries {
		return refusedBadRequest
	}
	err := g.members.update(func(r *roster.Roster) (*roster.Roster, error) {
		next, err := r.Merge(h.Entries)
		if err != nil {
			return nil, err
		}
		if h.Admit != nil && !next.HasOwner(h.Admit.Owner) {
			if next, err = g.admit(next, *h.Admit); err != nil {
				return nil, err
			}
		}
		if _, known := next.Member(from); !known {
			return nil, refusedStranger
		}
		if !next.Admits(from) {
			return nil, refusedRevoked
		}
		return next, nil
	})
	if err != nil {
		refused := refusedBadRequest
		errors.As(err, &refused)
		return refused
	}
	if h.WantSwarm && g.members.state.save() != nil {
		return refusedNotSaved
	}
	return accepted
}

// admit returns the roster with a new owner in it, if the owner's invitation is good.
func (g *greeter) admit(r *roster.Roster, admit roster.Admit) (*roster.Roster, error) {
	invite, used, ok := r.Invitation(admit.Invite)
	switch {
	case !ok || !admit.Proven():
		return nil, refusedUnknownInvitation
	case used >= invite.Uses:
		return nil, refusedUsed
	case time.Now().Unix() >= invite.Expires:
		return nil, refusedExpired
	}
	entry, err := roster.Sign(g.members.device.SigningKey, r.Swarm(), roster.Statement{Admit: &admit})
	if err != nil {
		return nil, err
	}
	return r.With(entry)
}

// greet shows a member, once per connection, that this device is one too.
func (g *greeter) greet(to crypto.DeviceID) error {
	ctx, cancel := context.WithTimeout(g.tasks.ctx, helloTimeout)
	defer cancel()
	s, err := newStream(ctx, g.host, peerOf(to), joinProtocol)
	if err != nil {
		return err
	}
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	conn.Limit = maxHelloSize
	if err := wire.Send(conn, hello{Entries: g.members.roster().Proof(g.members.self())}); err != nil {
		return err
	}
	w, err := wire.Receive[welcome](conn)
	if err != nil {
		return err
	}
	if w.Swarm != g.members.roster().Swarm() {
		return errors.New("it is in another swarm now")
	}
	a, err := wire.Receive[answer](conn)
	if err != nil {
		return err
	}
	g.toldRevoked.Store(a.Refusal == refusedRevoked)
	if a.Refusal != accepted {
		return a.Refusal.withKind()
	}
	g.markGreeted(to)
	return nil
}

// markGreeted records that both ends know each other as members.
func (g *greeter) markGreeted(device crypto.DeviceID) {
	g.conns.markOnline(device)
	g.directory.add(peerOf(device))
	g.changes.notify()
}
