package redundancy

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// The sites of these tests. H, F and G are known to be apart. Nothing is known of U and V.
var sites = map[string]*Site{"H": {Named: true}, "F": {Named: true}, "G": {Named: true}, "U": {}, "V": {}}

// at reads a list such as "a1@H b1@F", with each device's site after it.
func at(list string) (all []holder) {
	for word := range strings.FieldsSeq(list) {
		device, site, _ := strings.Cut(word, "@")
		all = append(all, holder{Device: device, Owner: device[0], Site: sites[site]})
	}
	return all
}

func TestSitesAreApartOnlyOnEvidenceOrTheUsersWord(t *testing.T) {
	named, guessed, seen := &Site{Named: true}, new(Site), new(Site)
	Separate(named, seen)
	for name, c := range map[string]struct{ got, want Distance }{
		"itself":        {named.Distance(named), Together},
		"two names":     {named.Distance(sites["H"]), Apart},
		"one name":      {named.Distance(guessed), MaybeApart},
		"evidence":      {seen.Distance(named), Apart},
		"of a third":    {seen.Distance(guessed), MaybeApart},
		"no sites used": {named.Distance(nil), Together},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", name, c.got, c.want)
		}
	}
}

// The claimant is always at H.
func TestPickBySite(t *testing.T) {
	for _, c := range []struct {
		k               int
		holders, ranked string
		n               int
		want            string
	}{
		{3, "", "a1@H b1@H c1@H d1@F", 3, "d1 a1 b1"},
		{1, "", "a1@H b1@U c1@F", 1, "c1"},
		{1, "", "a1@H b1@U", 1, "b1"},
		{2, "", "a1@F b1@F c1@H", 2, "a1 c1"},
		{3, "", "a1@F b1@F c1@H d1@H e1@G", 3, "a1 c1 e1"},
		{3, "a1@H b1@H c1@H", "d1@H e1@F", 0, "e1"},
		{3, "a1@H b1@H c1@U", "d1@V e1@F", 0, "e1"},
		{2, "a1@F b1@F", "c1@F d1@H", 0, "d1"},
		{3, "a1@H b1@H c1@F", "d1@G", 0, ""},
		{3, "a1@H b1@H c1@H", "d1@H", 0, ""},
		{2, "a1@F", "a2@H b1@F b2@H", 1, "b2"},
	} {
		spread := Spread{Copies: c.k, Claimants: []*Site{sites["H"]}}
		if got := written(Pick(spread, at(c.holders), at(c.ranked), c.n)); got != c.want {
			t.Errorf("k = %d, %d of %q beside %q: got %q, want %q", c.k, c.n, c.ranked, c.holders, got, c.want)
		}
	}
}

func TestMayDropBySite(t *testing.T) {
	for _, c := range []struct {
		name                        string
		k                           int
		leaver, vouchers, claimants string
		want                        bool
	}{
		{"the only off-site copy", 2, "a1@F", "b1@H c1@H", "m1@H", false},
		{"one of two there", 2, "a1@F", "b1@F c1@H", "m1@H", true},
		{"a copy at home", 2, "a1@H", "b1@F c1@H", "m1@H", true},
		{"the second site", 2, "a1@H", "b1@F c1@F", "m1@H", false},
		{"a third site", 3, "a1@G", "b1@F c1@H d1@H", "m1@H", true},
		{"one site in all", 2, "a1@H", "b1@H c1@H", "m1@H", true},
		{"an unknown site may be the other", 2, "a1@U", "b1@H c1@H", "m1@H", false},
		{"so may each of two", 3, "a1@U", "b1@V c1@H d1@H", "m1@H", false},
		{"but not beside a known one", 3, "a1@U", "b1@F c1@H d1@H", "m1@H", true},
		{"an unknown one does not replace that", 2, "a1@F", "b1@U c1@H", "m1@H", false},
		{"a single copy, coming home", 1, "a1@F", "b1@H", "m1@H", false},
		{"a single copy, going away", 1, "a1@H", "b1@F", "m1@H", true},
		{"off-site for one claimant only", 1, "a1@H", "b1@F", "m1@H n1@F", false},
	} {
		if got := MayDrop(c.k, at(c.leaver)[0], at(c.vouchers), at(c.claimants)); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}

func TestEvictionKeepsTheCopyThatOutlastsASite(t *testing.T) {
	goal := Goal[string, byte]{Claimant: "m1", Copies: 2, Others: 9, Site: sites["H"], Reach: Apart}
	for _, c := range []struct {
		holders, takers string
		want            bool
	}{
		{"a1@F b1@G", "c1@H", true},
		{"a1@F b1@F", "c1@G", false},
		{"a1@F b1@F", "c1@H", false},
		{"a1@F b1@F", "a1@F b1@F", true},
		{"a1@H b1@H", "c1@F", true},
	} {
		if got := goal.MayEvict(at(c.holders), at(c.takers)); got != c.want {
			t.Errorf("on %q, with room on %q: got %t", c.holders, c.takers, got)
		}
	}
}

// An election's leader drops one holder at a time, in any order of arrival. Each that it
// dropped must then be allowed to delete, or more than k copies would stay.
func TestEveryLoserOfSurplusMayDrop(t *testing.T) {
	rng := rand.New(rand.NewPCG(15, 1))
	for range 5000 {
		k := 2 + rng.IntN(3)
		var winners, all []holder
		for i := range k + 1 + rng.IntN(5) {
			h := holder{Device: string(rune('0' + i)), Owner: byte(rng.IntN(3)), Site: sites[string("HHHFG"[rng.IntN(5)])]}
			all = append(all, h)
			winners = slices.Insert(winners, rng.IntN(len(winners)+1), h)
			if out := Surplus(k, winners, false); out >= 0 {
				winners = slices.Delete(winners, out, out+1)
			}
		}
		for _, h := range all {
			if !holds(winners, h.Device) && !MayDrop(k, h, winners, at("m1@H n1@F")) {
				t.Fatalf("k = %d of %v: %v lost to %v, and may not go", k, all, h, winners)
			}
		}
	}
}
