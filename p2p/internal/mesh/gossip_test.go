package mesh

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wiretest"
)

func TestEntriesInALaterFormatDoNotStopTheOthers(t *testing.T) {
	t.Parallel()
	var logged bytes.Buffer
	d := founder(t)
	d.Log = slog.New(slog.NewTextHandler(&logged, nil))
	d.open(t)
	second := d.owner.NewDevice()
	enrolment := must.Get(roster.Enrolment(second, d.Roster().Swarm())).Bytes()
	later := append([]byte{2}, make([]byte, len(crypto.Signature{}))...)
	for range 2 {
		err := d.gossip.receiveAndMerge(wiretest.Replay(t, wiretest.Frames(t, entriesMessage{Entries: [][]byte{later, enrolment}})))
		if err != nil || !d.Roster().Admits(second.ID()) {
			t.Fatalf("the entry beside it was not taken: %v", err)
		}
	}
	if strings.Count(logged.String(), "upgrade kith") != 1 {
		t.Errorf("want one warning, got %q", logged.String())
	}
}
