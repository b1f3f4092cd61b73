package redundancy

import (
	"strings"
	"testing"
)

type holder = Holder[string, byte]

// holders reads a list such as "a1 a2 b1", in which a device's letter is its owner.
func holders(list string) (all []holder) {
	for device := range strings.FieldsSeq(list) {
		all = append(all, holder{Device: device, Owner: device[0]})
	}
	return all
}

func written(all []holder) string {
	var devices []string
	for _, h := range all {
		devices = append(devices, h.Device)
	}
	return strings.Join(devices, " ")
}

// The claimant is always m1.
func TestGoal(t *testing.T) {
	for _, c := range []struct {
		name                  string
		k, others             int
		holders               string
		missing               int
		recoverable, mayEvict bool
	}{
		{"alone", 3, 0, "", 0, false, false},
		{"alone, with a public copy", 3, 0, "m1", 0, false, false},
		{"nothing yet", 3, 9, "", 3, false, false},
		{"one of three", 3, 9, "a1", 2, true, false},
		{"k elsewhere", 3, 9, "a1 b1 c1", 0, true, true},
		{"more than k", 1, 9, "a1 b1", 0, true, true},
		{"its own public copy counts", 3, 9, "m1 a1 b1", 0, true, true},
		{"but not alone", 1, 9, "m1", 1, false, false},
		{"a small swarm: all the others", 3, 2, "a1 b1", 0, true, true},
		{"a small swarm: its own does not help", 4, 2, "m1 a1", 1, true, false},
	} {
		goal, held := Goal[string, byte]{Claimant: "m1", Copies: c.k, Others: c.others}, holders(c.holders)
		if goal.Missing(held) != c.missing || goal.Recoverable(held) != c.recoverable || goal.MayEvict(held, nil) != c.mayEvict {
			t.Errorf("%s: missing %d, recoverable %t, may evict %t", c.name, goal.Missing(held), goal.Recoverable(held), goal.MayEvict(held, nil))
		}
	}
}

func TestSurvives(t *testing.T) {
	for _, c := range []struct {
		k       int
		holders string
		local   bool
		want    Survival
	}{
		{3, "", true, Survival{}},
		{3, "m1", true, Survival{1, 0, 0, 1}},
		{3, "a1 b1 c1", true, Survival{3, 3, 3, 1}},
		{3, "a1 b1 c1", false, Survival{3, 3, 2, 1}},
		{3, "a1 b1 c1 d1 e1", true, Survival{3, 3, 3, 1}},
		{3, "m1 a1 b1 c1", false, Survival{3, 2, 2, 1}},
		{1, "a1", false, Survival{1, 1, 0, 1}},
		{1, "m1 a1", false, Survival{1, 1, 1, 1}},
	} {
		if got := (Goal[string, byte]{Claimant: "m1", Copies: c.k}).Survives(holders(c.holders), c.local); got != c.want {
			t.Errorf("k = %d on %q, local %t: got %+v, want %+v", c.k, c.holders, c.local, got, c.want)
		}
	}
}

func TestACopyMayJustHaveMovedToTheClaimant(t *testing.T) {
	for _, c := range []struct {
		k       int
		holders string
		want    Survival
	}{
		{3, "a1 b1 c1", Survival{3, 2, 2, 1}},
		{3, "a1 b1", Survival{2, 2, 2, 1}},
		{2, "a1 b1", Survival{2, 1, 1, 1}},
		{1, "a1", Survival{1, 1, 1, 1}},
	} {
		goal := Goal[string, byte]{Claimant: "m1", Copies: c.k, HostsOwn: true}
		if got := goal.Survives(holders(c.holders), true); got != c.want {
			t.Errorf("k = %d on %q: got %+v, want %+v", c.k, c.holders, got, c.want)
		}
	}
}

func TestPick(t *testing.T) {
	for _, c := range []struct {
		holders, ranked string
		n               int
		want            string
	}{
		{"", "a1 b1 c1", 2, "a1 b1"},
		{"", "a1 a2 a3 b1 c1", 3, "a1 a2 b1"},
		{"a1 a2", "a3 b1", 1, "b1"},
		{"a1 b1", "a2 c1", 1, "a2"},
		{"", "a1 b1", 1, "a1"},
		{"", "a1 a2 a3", 2, "a1 a2"},
		{"a1", "a2", 3, "a2"},
		{"a1 a2", "b1", 0, ""},
	} {
		if got := written(Pick(Spread{}, holders(c.holders), holders(c.ranked), c.n)); got != c.want {
			t.Errorf("%d of %q beside %q: got %q, want %q", c.n, c.ranked, c.holders, got, c.want)
		}
	}
}

func TestSurplus(t *testing.T) {
	for _, c := range []struct {
		k           int
		ranked      string
		firstClaims bool
		want        int
	}{
		{2, "a1 b1", false, -1},
		{2, "a1 b1 c1", false, 2},
		{2, "a1 a2 b1", false, 1},
		{2, "a1 a2 a3", false, 2},
		{1, "a1 b1", false, 1},
		{1, "a1 b1", true, -1},
		{1, "a1 b1 c1", true, 2},
	} {
		if got := Surplus(c.k, holders(c.ranked), c.firstClaims); got != c.want {
			t.Errorf("k = %d of %q, claims %t: got %d, want %d", c.k, c.ranked, c.firstClaims, got, c.want)
		}
	}
}

// The leaver is always a1, and the claimant m1.
func TestMayDrop(t *testing.T) {
	for _, c := range []struct {
		k        int
		vouchers string
		want     bool
	}{
		{2, "b1 c1", true},
		{2, "b1", false},
		{0, "", false},
		{1, "b1", true},
		{1, "m1", false},
		{2, "m1 b1", true},
		{2, "b1 b2", false},
		{2, "a2 a3", true},
		{1, "b1 b2", true},
	} {
		if got := MayDrop(c.k, holders("a1")[0], holders(c.vouchers), holders("m1")); got != c.want {
			t.Errorf("k = %d with %q vouching: got %t", c.k, c.vouchers, got)
		}
	}
}

func TestMayHide(t *testing.T) {
	for c, want := range map[[3]int]bool{{3, 0, 0}: false, {3, 5, 2}: false, {3, 5, 3}: true, {3, 2, 1}: false, {3, 2, 2}: true, {1, 4, 1}: true} {
		if got := MayHide(c[0], c[1], c[2]); got != want {
			t.Errorf("k, hosts and silent are %v: got %t", c, got)
		}
	}
}

func TestOnlyACopyOnTheSoleClaimantProtectsNobody(t *testing.T) {
	if Protects("m1", []string{"m1"}) || !Protects("a1", []string{"m1"}) || !Protects("m1", []string{"m1", "a1"}) {
		t.Error("wrong")
	}
}
