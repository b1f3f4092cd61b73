package placement

import (
	"fmt"
	"slices"
	"testing"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/rostertest"
)

type host = rostertest.Host

func chunk(i int) crypto.ID { return crypto.Hash(fmt.Append(nil, i)) }

func TestOrderFollowsOffersAndIsStable(t *testing.T) {
	r, hosts, _ := rostertest.New(t, 1, host{Offered: 100}, host{Offered: 300}, host{Offered: 600})
	firsts := map[crypto.DeviceID]int{}
	for i := range 10000 {
		order := Order(r, chunk(i), hosts)
		firsts[order[0]]++
		if rest := slices.DeleteFunc(order, func(d crypto.DeviceID) bool { return d == hosts[0] }); !slices.Equal(rest, Order(r, chunk(i), hosts[1:])) {
			t.Fatal("one host's absence reordered the others")
		}
	}
	for i, want := range []int{1000, 3000, 6000} { // 350 is seven standard deviations.
		if got := firsts[hosts[i]]; got < want-350 || got > want+350 {
			t.Errorf("host %d came first %d times, want about %d", i, got, want)
		}
	}
}

func TestCopiesGoToTwoOwners(t *testing.T) {
	big := host{Owner: 0, Offered: 1 << 40}
	r, hosts, _ := rostertest.New(t, 3, big, big, big, big, host{Owner: 1, Offered: 1})
	for i := range 200 {
		if picks := choose(r, redundancy.Spread{Copies: 3}, chunk(i), nil, hosts, 3); len(picks) != 3 || !slices.Contains(picks, hosts[4]) {
			t.Fatalf("a first placement has one owner: %v", picks)
		}
		if picks := choose(r, redundancy.Spread{Copies: 3}, chunk(i), hosts[:2], hosts[2:], 1); picks[0] != hosts[4] {
			t.Fatalf("a repair has one owner: %v", picks)
		}
	}
}
