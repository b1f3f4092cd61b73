package mesh

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/wire"
)

// A member whose process hangs, or whose machine has just lost power, keeps its connection
// for 40 seconds. A slow disk or a full link looks the same from inside one request, so a
// member that has gone quiet is pinged, and given up on only if it does not answer that.
//
// Time is counted in ticks, not read from the clock, so that a machine which was itself
// asleep does not take the others for hung.
const (
	pulseTick = 100 * time.Millisecond
	// pingAfter is how many ticks may pass with no sign of life before a member is pinged.
	pingAfter = 4
	// A ping has leastPatience ticks to be answered. A member that was seen to need longer
	// gets twice what it needed, up to mostPatience.
	leastPatience, mostPatience = 30, 300

	// pingProtocol is served by no release. Every release turns it down within one round
	// trip, without touching its disk or waiting for a bandwidth limit.
	pingProtocol = "/kith/ping/1"
)

// pulses tells members that hang from those that are only slow.
type pulses struct {
	host    *node
	tasks   *tasks
	members *membership
	dialer  *dialer

	mu       sync.Mutex
	byMember map[crypto.DeviceID]*pulse
}

// A pulse is what is known of whether one member is alive.
type pulse struct {
	signs   atomic.Int64 // It grows whenever data moves to or from the member.
	pinging atomic.Bool
	hangs   atomic.Bool  // The ping that is under way has run out of patience.
	slowest atomic.Int64 // The ticks that its slowest recent answer took.
}

func (p *pulses) of(device crypto.DeviceID) *pulse {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byMember[device] == nil {
		p.byMember[device] = new(pulse)
	}
	return p.byMember[device]
}

// Watch returns a context for some work with a member. It ends, with the cause wire.ErrHung,
// once the member has shown no sign of life for some three seconds. The caller must call stop.
func (m *Mesh) Watch(ctx context.Context, device crypto.DeviceID) (watched context.Context, stop func()) {
	return m.streams.pulses.watch(ctx, device)
}

func (p *pulses) watch(ctx context.Context, device crypto.DeviceID) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	member := p.of(device)
	signs := member.signs.Load()
	p.tasks.spawn(func() {
		for quiet := 1; p.tasks.pause(pulseTick, ctx.Done()) && ctx.Err() == nil; quiet++ {
			switch now := member.signs.Load(); {
			case now != signs:
				signs, quiet = now, 0
			case member.hangs.Load():
				cancel(wire.ErrHung)
			case quiet%pingAfter == 0 && member.pinging.CompareAndSwap(false, true):
				p.tasks.spawn(func() { p.timePing(device, member) })
			}
		}
	})
	return ctx, func() { cancel(nil) }
}

// timePing pings a member, and has it count as hung while the answer is overdue. The ping
// outlasts the work that called for it, so the next work need not wait all over again.
func (p *pulses) timePing(device crypto.DeviceID, member *pulse) {
	defer member.pinging.Store(false)
	defer member.hangs.Store(false)
	answer := make(chan error, 1)
	go func() {
		err := p.dialer.connect(p.tasks.ctx, device)
		if err == nil {
			err = ping(p.tasks.ctx, p.host, device)
		}
		answer <- err
	}()
	patience := min(max(2*member.slowest.Load(), leastPatience), mostPatience)
	signs := member.signs.Load()
	ticks := time.NewTicker(pulseTick)
	defer ticks.Stop()
	for quiet := int64(0); ; {
		select {
		case err := <-answer:
			if err == nil {
				member.slowest.Store(max(quiet, member.slowest.Load()*3/4))
			}
			return
		case <-ticks.C:
		}
		quiet++
		if now := member.signs.Load(); now != signs {
			signs, quiet = now, 0
		}
		member.hangs.Store(quiet >= patience && !p.dialTakesLong(device))
	}
}

// dialTakesLong reports whether a member is still being dialled by way of a relay or an
// introducer. That takes several round trips through a third machine, and is given the dial's own time.
func (p *pulses) dialTakesLong(device crypto.DeviceID) bool {
	member, _ := p.members.roster().Member(device)
	hasRelay := len(directAddresses(member)) < len(member.Addresses)
	return !p.host.isConnected(peerOf(device)) && (hasRelay || p.dialer.introducers.due(device))
}

// ping returns nil after one round trip with a member that is connected.
func ping(ctx context.Context, host *node, device crypto.DeviceID) error {
	stream, err := newStream(ctx, host, peerOf(device), pingProtocol)
	if err == nil {
		return stream.Reset()
	}
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Kind == fault.Incompatible {
		return nil
	}
	return err
}

// noteSigns has a stream's traffic count as signs of life from the member at its other end.
func (p *pulses) noteSigns(stream network.Stream, conn *wire.Conn) {
	device, _ := deviceOf(stream.Conn().RemotePeer())
	member := p.of(device)
	conn.Moved = func() { member.signs.Add(1) }
}
