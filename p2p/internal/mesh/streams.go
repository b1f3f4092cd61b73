package mesh

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	// maxStreamsPerMember bounds the streams that one member has open to this device,
	// and framesPerMember the bytes of large frames that they hold together.
	maxStreamsPerMember = 128
	framesPerMember     = 64 << 20
	// Past streamRate new streams a second, a member's wait.
	streamRate = 500
)

// A share is one member's use of this device.
type share struct {
	streams atomic.Int32
	opening *rate.Limiter
	frames  *semaphore.Weighted
	heard   atomic.Int64 // When it last answered, as a time since the mesh opened.
}

func (m *Mesh) shareOf(device crypto.DeviceID) *share {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.shares[device] == nil {
		m.shares[device] = &share{opening: rate.NewLimiter(streamRate, streamRate), frames: semaphore.NewWeighted(framesPerMember)}
	}
	return m.shares[device]
}

// DownloadLimit returns the bytes a second that may be received now, or zero for no limit.
func (m *Mesh) DownloadLimit() int64 { return m.Throttle.Download() }

// LastHeard returns when a byte last came from a member, on a stream that this device opened.
func (m *Mesh) LastHeard(device crypto.DeviceID) time.Time {
	return m.opened.Add(time.Duration(m.shareOf(device).heard.Load()))
}

// Handle serves a protocol to members.
func (m *Mesh) Handle(id string, handle wire.Handler) {
	m.host.SetStreamHandler(protocol.ID(id), m.membersOnly(func(s network.Stream) {
		from, _ := deviceOf(s.Conn().RemotePeer())
		conn := m.wrap(s)
		conn.Budget = m.shareOf(from).frames
		if err := handle(m.ctx, from, conn); err != nil {
			m.log.Debug("stream failed", "protocol", id, "member", from, "error", err)
			conn.Reset()
			return
		}
		conn.Close()
	}))
}

// Open opens a stream to a member, dialling it if need be. ctx covers only the
// opening. The caller must Close or Reset the stream.
func (m *Mesh) Open(ctx context.Context, to crypto.DeviceID, id string) (*wire.Conn, error) {
	if err := m.Connect(ctx, to); err != nil {
		return nil, err
	}
	s, err := newStream(ctx, m.host, peerOf(to), protocol.ID(id))
	if err != nil {
		return nil, err
	}
	conn, share := m.wrap(s), m.shareOf(to)
	conn.Heard = func() { share.heard.Store(int64(time.Since(m.opened))) }
	return conn, nil
}

// Call opens a stream for one exchange, which ends early if ctx does.
func (m *Mesh) Call(ctx context.Context, to crypto.DeviceID, id string, exchange func(*wire.Conn) error) error {
	conn, err := m.Open(ctx, to, id)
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

// wrap keeps the connection manager from trimming a connection that is in use.
func (m *Mesh) wrap(s network.Stream) *wire.Conn {
	remote, tag := s.Conn().RemotePeer(), s.ID()
	m.host.ConnManager().Protect(remote, tag)
	conn := wire.New(m.ctx, s, &m.Throttle, func() { m.host.ConnManager().Unprotect(remote, tag) })
	conn.Superseded = func() bool { return m.superseded(s.Conn()) }
	return conn
}
