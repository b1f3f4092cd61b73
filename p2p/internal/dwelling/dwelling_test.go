package dwelling

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

// live has a machine run for a day for each word, on the links that its letters stand for.
// It returns the link that was home at the end of each day.
func live(days string) (homes string) {
	var d Diary
	now := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	for day := range strings.FieldsSeq(days) {
		for _, link := range day {
			d.Note(Link{ID: uint64(link), Lease: uint64(link)}, now)
		}
		homes += string(rune(d.Home))
		now = now.AddDate(0, 0, 1)
	}
	return homes
}

func TestHomeIsWhereMostDaysAreSpent(t *testing.T) {
	n := strings.Repeat
	for name, c := range map[string]struct{ days, want string }{
		"a visit on the first day":     {"hf h", "hh"},
		"a month's holiday":            {n("h ", 100) + n("f ", 30) + "h", n("h", 131)},
		"a move, after years":          {n("h ", 100) + n("f ", 31), n("h", 130) + "f"},
		"set up here, and carried off": {"h f f", "hhf"},
		"first started at the office":  {"oh oh h", "ooh"},
	} {
		if got := live(c.days); got != c.want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestANewRouterIsNoMove(t *testing.T) {
	var d Diary
	now := time.Now()
	d.Note(Link{ID: 1, Lease: 7}, now)
	replaced := Link{ID: 2, Lease: 7}
	if d.On(replaced) != ProbablyHome || d.On(Link{ID: 2, Lease: 8}) != Away {
		t.Fatalf("%+v", d)
	}
	for day := range 3 {
		if _, moved := d.Note(replaced, now.AddDate(0, 0, day)); moved {
			t.Fatal("it has moved")
		}
	}
	if d.On(replaced) != AtHome {
		t.Errorf("%+v", d)
	}
}

func TestHomeIsKnownByItsRouterOnceThatHasAnswered(t *testing.T) {
	var d Diary
	d.Note(Link{ID: 7, Lease: 7}, time.Now())
	if _, moved := d.Note(Link{ID: 1, Lease: 7}, time.Now()); moved || d.On(Link{ID: 1, Lease: 8}) != AtHome {
		t.Errorf("%+v", d)
	}
}

func TestApart(t *testing.T) {
	parse := func(list string) (addrs []netip.Addr) {
		for word := range strings.FieldsSeq(list) {
			addrs = append(addrs, netip.MustParseAddr(word))
		}
		return addrs
	}
	for _, c := range []struct {
		name, ours, theirs string
		want               bool
	}{
		{"two routers", "11.0.0.1", "11.0.0.2", true},
		{"one router", "11.0.0.1", "11.0.0.1", false},
		{"nothing known of one", "11.0.0.1", "", false},
		{"one family each", "11.0.0.1", "2a00:1:2:3::1", false},
		{"a guest network", "2a00:1:2:3::1", "2a00:1:2:4::1", false},
		{"two prefixes", "2a00:1:2:3::1", "2a00:1:3:3::1", true},
		{"one prefix, and a pool of IPv4 addresses", "11.0.0.1 2a00:1:2:3::1", "11.0.0.2 2a00:1:2:3::2", false},
	} {
		if got := Apart(parse(c.ours), parse(c.theirs)); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}
