package mesh

import (
	"slices"
	"testing"

	"kith/crypto"
	"kith/p2p/internal/wire"
)

func TestAMemberThatKnowsOnlyAFullOneLearnsOfOthers(t *testing.T) {
	t.Parallel()
	full := founder(t).startQuietly(t)
	late := newcomer(t).join(t, full)
	other := newcomer(t).join(t, full).startQuietly(t)
	check(other.SyncRoster(t.Context(), full.Self()))
	full.links.Lock()
	for i := range byte(maxLinks) {
		full.links.open[new(wire.Conn)] = linkEnd{device: crypto.DeviceID{i}}
	}
	full.links.Unlock()

	late.serve(t)
	waitUntil(t, "it has a neighbour", func() bool { return slices.Contains(late.Neighbours(), other.Self()) })
}
