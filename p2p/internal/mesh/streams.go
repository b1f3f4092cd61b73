package mesh

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/wire"
)

// stragglerWait is the least time that a silent member is given once the others have answered.
const stragglerWait = time.Second

// streams opens and accepts the streams of kith's own protocols, and knows when each
// member last answered on one.
type streams struct {
	host     *node
	tasks    *tasks
	guard    *guard
	dialer   *dialer
	throttle *wire.Throttle
	pulses   *pulses
	nearness *nearness
	log      *slog.Logger

	opened time.Time
	mu     sync.Mutex
	heard  map[crypto.DeviceID]*atomic.Int64 // As a time since opened.
}

func (s *streams) handle(id string, handle wire.Handler) {
	s.host.SetStreamHandler(protocol.ID(id), s.guard.membersOnly(func(stream network.Stream) {
		from, _ := deviceOf(stream.Conn().RemotePeer())
		conn := s.wrap(stream)
		conn.Budget = s.guard.quotaOf(from).frames
		if err := handle(s.tasks.ctx, from, conn); err != nil {
			s.log.Debug("stream failed", "protocol", id, "member", from, "error", err)
			conn.Reset()
			return
		}
		conn.Close()
	}))
}

func (s *streams) open(ctx context.Context, to crypto.DeviceID, id string) (*wire.Conn, error) {
	if err := s.dialer.connect(ctx, to); err != nil {
		return nil, err
	}
	stream, err := newStream(ctx, s.host, peerOf(to), protocol.ID(id))
	if err != nil {
		return nil, err
	}
	conn := s.wrap(stream)
	heard := s.heardFrom(to)
	conn.Heard = func() { heard.Store(int64(time.Since(s.opened))) }
	return conn, nil
}

// call opens a stream for one exchange, which ends early if ctx does.
func (s *streams) call(ctx context.Context, to crypto.DeviceID, id string, exchange func(*wire.Conn) error) error {
	conn, err := s.open(ctx, to, id)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, conn.Reset)()
	if err := exchange(conn); err != nil {
		conn.Reset()
		return err
	}
	conn.Close()
	return nil
}

// wrap frames and throttles a stream. Until the stream ends, the connection manager
// does not trim its connection.
func (s *streams) wrap(stream network.Stream) *wire.Conn {
	remote := stream.Conn().RemotePeer()
	tag := stream.ID()
	s.host.ConnManager().Protect(remote, tag)
	conn := wire.New(s.tasks.ctx, stream, s.throttle, func() { s.host.ConnManager().Unprotect(remote, tag) })
	conn.Superseded = func() bool { return s.host.superseded(stream.Conn()) }
	conn.OnLAN = sync.OnceValue(func() bool { return s.nearness.onLAN(stream.Conn()) })
	s.pulses.noteSigns(stream, conn)
	return conn
}

func (s *streams) heardFrom(device crypto.DeviceID) *atomic.Int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.heard[device] == nil {
		s.heard[device] = new(atomic.Int64)
	}
	return s.heard[device]
}

func (s *streams) lastHeard(device crypto.DeviceID) time.Time {
	return s.opened.Add(time.Duration(s.heardFrom(device).Load()))
}

// most implements Mesh.Most.
func (s *streams) most(ctx context.Context, devices []crypto.DeviceID, spare int, do func(context.Context, crypto.DeviceID) error) []crypto.DeviceID {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	var mu sync.Mutex
	start := time.Now()
	rest := slices.Clone(devices) // Those that have not answered yet.
	giveUp := sync.OnceFunc(func() {
		wait := max(time.Since(start), stragglerWait)
		watching.Go(func() {
			defer cancel()
			for speaking := true; speaking && s.tasks.pause(wait, ctx.Done()) && ctx.Err() == nil; {
				mu.Lock()
				speaking = slices.ContainsFunc(rest, func(d crypto.DeviceID) bool { return time.Since(s.lastHeard(d)) < wait })
				mu.Unlock()
			}
		})
	})
	return fanout.Each(devices, func(device crypto.DeviceID) error {
		if err := do(ctx, device); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		rest = slices.DeleteFunc(rest, func(d crypto.DeviceID) bool { return d == device })
		if len(rest) <= spare {
			giveUp()
		}
		return nil
	})
}
