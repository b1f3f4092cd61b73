package mesh

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/wire"
)

func TestAMemberThatKnowsOnlyAFullOneLearnsOfOthers(t *testing.T) {
	t.Parallel()
	full := founder(t).startQuietly(t)
	late := newcomer(t).join(t, full)
	other := newcomer(t).join(t, full).startQuietly(t)
	must.Do(other.SyncRoster(t.Context(), full.Self()))
	full.links.mu.Lock()
	for i := range byte(maxLinks) {
		full.links.open[new(wire.Conn)] = linkEnd{device: crypto.DeviceID{i}}
	}
	full.links.mu.Unlock()

	late.serve(t)
	waitUntil(t, "it has a neighbour", func() bool { return slices.Contains(late.Neighbours(), other.Self()) })
}

func TestGossipGoesOnAfterAFailure(t *testing.T) {
	t.Parallel()
	devices := newSwarm(t, 2)
	var refused atomic.Int32
	devices[1].Handle(rosterProtocol, func(ctx context.Context, from crypto.DeviceID, conn *wire.Conn) error {
		if refused.Add(1) <= 2 {
			return errors.New("not now")
		}
		return devices[1].gossip.answerSync(ctx, from, conn)
	})
	must.Do(devices[0].SetProfile(Profile{Name: "renamed"}))
	waitLinked(t, devices...)
}
