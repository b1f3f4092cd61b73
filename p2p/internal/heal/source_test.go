package heal

import (
	"testing"

	"kith/crypto"
	"kith/p2p/internal/rostertest"
)

func TestARepairComesFromTheSiteThatGetsIt(t *testing.T) {
	home, friend := rostertest.Host{Offered: 1 << 40}, rostertest.Host{Offered: 1, Site: "friend"}
	r, hosts, _ := rostertest.New(t, 3, home, home, friend, friend)
	c := &check{roster: r}
	for i := range byte(20) {
		if source := c.nearestSource(crypto.ID{i}, hosts[:3], hosts[3:]); source != hosts[2] {
			t.Fatalf("chunk %d would cross from one home to the other", i)
		}
	}
}
