package mesh

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"kith/internal/must"
	"kith/p2p/internal/wire"
)

func TestAMemberIsGivenUpOnOnlyIfItAnswersNoPing(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 3)
	me, idle, hung := swarm[0], swarm[1], swarm[2]
	must.Do(errors.Join(me.Connect(t.Context(), idle.Self()), me.Connect(t.Context(), hung.Self())))
	hung.host.Network().SetStreamHandler(func(network.Stream) {}) // It stays connected, and answers nothing.

	watchingIdle, stop := me.Watch(t.Context(), idle.Self())
	defer stop()
	watchingHung, stop := me.Watch(t.Context(), hung.Self())
	defer stop()
	select {
	case <-watchingHung.Done():
	case <-time.After(30 * time.Second):
	}
	if cause := context.Cause(watchingHung); !errors.Is(cause, wire.ErrHung) || !errors.Is(cause, wire.ErrOffline) {
		t.Errorf("the hung member: %v", cause)
	}
	if watchingIdle.Err() != nil || !me.Near(t.Context(), idle.Self()) {
		t.Errorf("a member that only has nothing to say: %v", context.Cause(watchingIdle))
	}
}
