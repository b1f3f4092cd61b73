package retention

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// kept applies a policy to snapshots written as dates, with ! after an incomplete one.
func kept(t *testing.T, p Policy, dates ...string) (names []string) {
	var snapshots []Snapshot
	for _, date := range dates {
		at, err := time.Parse("2006-01-02 15", strings.TrimSuffix(date, "!"))
		if err != nil {
			t.Fatal(err)
		}
		snapshots = append(snapshots, Snapshot{at, !strings.HasSuffix(date, "!")})
	}
	for i, reasons := range p.Apply(snapshots, time.Date(2025, 2, 1, 0, 0, 0, 0, time.UTC)) {
		if len(reasons) > 0 {
			names = append(names, dates[i])
		}
	}
	return names
}

func TestRules(t *testing.T) {
	all := []string{"2023-06-01 10", "2023-12-31 10", "2024-11-05 10", "2024-12-29 09", "2024-12-30 09", "2025-01-02 08", "2025-01-02 09"}
	for name, c := range map[string]struct {
		policy Policy
		want   []int
	}{
		"no rule keeps all":            {Policy{}, []int{0, 1, 2, 3, 4, 5, 6}},
		"last":                         {Policy{Last: 2}, []int{5, 6}},
		"hourly":                       {Policy{Hourly: 3}, []int{4, 5, 6}},
		"days without one are skipped": {Policy{Daily: 4}, []int{2, 3, 4, 6}},
		"a week spans the new year":    {Policy{Weekly: 2}, []int{3, 6}},
		"monthly":                      {Policy{Monthly: 3}, []int{2, 4, 6}},
		"yearly":                       {Policy{Yearly: 3}, []int{1, 4, 6}},
		"periods to spare: the oldest": {Policy{Yearly: Unlimited}, []int{0, 1, 4, 6}},
		"within is from the newest":    {Policy{Within: Span{Days: 4}}, []int{4, 5, 6}},
		"rules add up":                 {Policy{Last: 2, Yearly: 2}, []int{4, 5, 6}},
	} {
		var want []string
		for _, i := range c.want {
			want = append(want, all[i])
		}
		if got := kept(t, c.policy, all...); !slices.Equal(got, want) {
			t.Errorf("%s: kept %v, want %v", name, got, want)
		}
	}
}

func TestNewestCompleteIsAlwaysKept(t *testing.T) {
	got := kept(t, Policy{Last: 1}, "2025-01-01 10", "2025-01-02 10", "2025-01-03 10!", "2025-01-04 10!")
	if !slices.Equal(got, []string{"2025-01-02 10", "2025-01-04 10!"}) {
		t.Errorf("kept %v", got)
	}
}

func TestWrongClock(t *testing.T) {
	if got := kept(t, Policy{Within: Span{Days: 7}}, "2025-01-30 10", "2044-01-01 10"); len(got) != 2 {
		t.Errorf("a date in the future aged the others out: kept %v", got)
	}
	if got := kept(t, Policy{Last: 1}, "2025-01-30 10", "1970-01-01 10"); !slices.Equal(got, []string{"1970-01-01 10"}) {
		t.Errorf("the order was taken from the clock: kept %v", got)
	}
}

func TestParseSpan(t *testing.T) {
	for text, want := range map[string]Span{"2y5m7d3h": {2, 5, 7, 3 * time.Hour}, " 3 Weeks": {Days: 21}, "1 month 90min": {Months: 1, Clock: 90 * time.Minute}} {
		if got, err := ParseSpan(text); got != want || err != nil {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "7", "-1d", "1.5d", "3 fortnights", "9999999999d"} {
		if _, err := ParseSpan(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
