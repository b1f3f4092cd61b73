package fetch

import (
	"context"
	"testing"

	"kith/crypto"
)

// oneAtHome is a mesh on loopback in which all members but one count as distant.
type oneAtHome struct {
	Mesh
	near crypto.DeviceID
}

func (m oneAtHome) Near(_ context.Context, device crypto.DeviceID) bool { return device == m.near }

func TestAHolderAtHomeServesAloneUntilItStalls(t *testing.T) {
	reader, hosts := newSwarm(t, 3)
	chunks := store(40, 10_000, hosts...)
	f := reader.fetcher(hosts...)
	f.Mesh = oneAtHome{f.Mesh, hosts[0].Self()}
	for range 20 {
		if got := f.quickest(f.nearest(t.Context(), ids(hosts...))); got != hosts[0].Self() {
			t.Fatal("a distant holder was asked first")
		}
	}
	hosts[0].stall()
	getAll(t, f, chunks, hosts...)
	if len(f.nearest(t.Context(), ids(hosts...))) != len(hosts) {
		t.Error("the others are still passed over")
	}
}
