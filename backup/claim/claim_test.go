package claim

import (
	"math/rand/v2"
	"slices"
	"testing"

	"kith/crypto"
)

var a, b = crypto.DeviceID{1}, crypto.DeviceID{2}

func claimed(device crypto.DeviceID, number uint64) Set { return Set{{Device: device, Number: number}} }

func TestRules(t *testing.T) {
	for name, c := range map[string]struct {
		set    Set
		needed bool
	}{
		"a later release wins":                {claimed(a, 3).Release(a, 4), false},
		"an earlier release loses":            {claimed(a, 5).Release(a, 4), true},
		"a tie goes to the claim":             {claimed(a, 4).Release(a, 4), true},
		"a tie, release first":                {Set{}.Release(a, 4).Adopt(claimed(a, 4)), true},
		"a sleeper's old claim stays beaten":  {Set{}.Release(a, 4).Adopt(claimed(a, 3)), false},
		"one device cannot release another":   {claimed(a, 1).Release(b, 9), true},
		"a reported release releases nothing": {claimed(a, 1).Adopt(Set{}.Release(a, 9)), true},
		"a reported release awaits its proof": {Set{}.Adopt(Set{}.Release(a, 9)), true},
		"and yields to it":                    {Set{}.Adopt(Set{}.Release(a, 9)).Release(a, 9), false},
	} {
		if c.set.Needed() != c.needed {
			t.Errorf("%s: %v", name, c.set)
		}
	}
}

func TestCovers(t *testing.T) {
	handed := claimed(a, 3)
	if !handed.Covers(handed) || !handed.Covers(handed.Release(a, 4).Release(b, 1)) {
		t.Error("releases need no handing over")
	}
	if handed.Covers(handed.Adopt(claimed(b, 1))) || handed.Covers(claimed(a, 4)) || handed.Release(a, 9).Covers(handed) {
		t.Error("a claim that the vouchers never saw was covered")
	}
}

func TestOrderDoesNotMatter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		statements := make([]Claim, 1+random.IntN(8))
		for i := range statements {
			statements[i] = Claim{crypto.DeviceID{byte(random.IntN(3))}, random.Uint64N(4), random.IntN(2) == 0}
		}
		apply := func() (s Set) {
			random.Shuffle(len(statements), func(i, j int) { statements[i], statements[j] = statements[j], statements[i] })
			for _, c := range statements {
				s = s.with(c)
			}
			return s
		}
		if first, second := apply(), apply(); !slices.Equal(first, second) {
			t.Fatalf("%v gave %v and %v", statements, first, second)
		}
	}
}
