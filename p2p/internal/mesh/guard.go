package mesh

import (
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"kith/crypto"
)

const (
	// maxStreamsPerMember bounds the streams that one member has open to this device,
	// and framesPerMember the bytes of large frames that they hold together.
	maxStreamsPerMember = 128
	framesPerMember     = 64 << 20
	// A member that opens more than streamRate streams a second has to wait.
	streamRate = 500
)

// A guard lets only members open streams to this device, and each only within its quota.
type guard struct {
	tasks   *tasks
	members *membership

	mu     sync.Mutex
	quotas map[crypto.DeviceID]*quota
}

// A quota bounds one member's use of this device.
type quota struct {
	streams atomic.Int32
	opening *rate.Limiter
	frames  *semaphore.Weighted
}

func (g *guard) quotaOf(device crypto.DeviceID) *quota {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.quotas[device] == nil {
		g.quotas[device] = &quota{opening: rate.NewLimiter(streamRate, streamRate), frames: semaphore.NewWeighted(framesPerMember)}
	}
	return g.quotas[device]
}

// membersOnly is the check in front of every protocol but joining. Streams that
// are already open end with their connection when a member is revoked.
func (g *guard) membersOnly(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if !g.members.admits(s.Conn().RemotePeer()) || !g.tasks.begin() {
			_ = s.Reset()
			return
		}
		defer g.tasks.done()
		from, _ := deviceOf(s.Conn().RemotePeer())
		quota := g.quotaOf(from)
		open := quota.streams.Add(1)
		defer quota.streams.Add(-1)
		if open > maxStreamsPerMember || quota.opening.Wait(g.tasks.ctx) != nil {
			_ = s.Reset()
			return
		}
		handle(s)
	}
}

// memberHost puts the membership check in front of the handlers of libp2p's own
// services: the DHT, both ends of relaying, and hole punching.
type memberHost struct {
	host.Host
	guard *guard
}

func (h memberHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.guard.membersOnly(handle))
}
