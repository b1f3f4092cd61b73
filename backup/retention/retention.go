// Package retention picks the snapshots that a policy keeps. Its rules are restic's.
package retention

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Unlimited is the count that keeps one snapshot for every period.
const Unlimited = -1

// A Policy keeps a snapshot if any of its rules does. Last keeps that many of the
// newest. Each of the next five keeps the newest snapshot in each of that many
// periods, counting only periods that have one.
type Policy struct {
	Last, Hourly, Daily, Weekly, Monthly, Yearly int
	// Within keeps all that were made this close to the newest.
	Within Span
}

// A Span is a length of time by the calendar.
type Span struct {
	Years, Months, Days int
	Clock               time.Duration
}

var spanPart = regexp.MustCompile(`^([0-9]{1,6})\s*(years?|y|months?|mo|minutes?|min|m|weeks?|w|days?|d|hours?|h|seconds?|s)\s*`)

// ParseSpan reads spans such as 2y5m7d3h or "3 weeks". As in restic, m is months.
func ParseSpan(text string) (s Span, err error) {
	for rest := strings.ToLower(strings.TrimSpace(text)); ; {
		part := spanPart.FindStringSubmatch(rest)
		if part == nil {
			return Span{}, fmt.Errorf("%q is not a span of time: write it like 12h, 30d, 6m (months) or 1y6m", text)
		}
		n, _ := strconv.Atoi(part[1]) // The pattern allows only digits.
		switch unit := part[2]; {
		case strings.HasPrefix(unit, "min"):
			s.Clock += time.Duration(n) * time.Minute
		case unit[0] == 'y':
			s.Years += n
		case unit[0] == 'm':
			s.Months += n
		case unit[0] == 'w':
			s.Days += 7 * n
		case unit[0] == 'd':
			s.Days += n
		case unit[0] == 'h':
			s.Clock += time.Duration(n) * time.Hour
		default:
			s.Clock += time.Duration(n) * time.Second
		}
		// Past this the sums could overflow, and the span would keep nothing.
		if s.Clock > 150*365*24*time.Hour || max(s.Years, s.Months, s.Days) > 10_000_000 {
			return Span{}, fmt.Errorf("%.100q is too long a span: write 100y to keep everything", text)
		}
		rest = rest[len(part[0]):]
		if rest == "" {
			return s, nil
		}
	}
}

// ParseCount reads a number of snapshots, or "unlimited".
func ParseCount(text string) (int, error) {
	text = strings.TrimSpace(text)
	if strings.EqualFold(text, "unlimited") {
		return Unlimited, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < Unlimited {
		return 0, fmt.Errorf("%q is not a number of snapshots: write a whole number, or unlimited", text)
	}
	return n, nil
}

// A Snapshot is what a policy needs to know of one.
type Snapshot struct {
	Time time.Time
	// Complete says that no file was skipped.
	Complete bool
}

// A rule keeps one snapshot in each of so many periods, such as days.
type rule struct {
	name   string
	left   int // periods still to keep
	period func(time.Time) string
	last   string // the period that it kept last
}

// Apply returns, for each snapshot, the names of the rules that keep it. The
// snapshots are of one device and one set of folders, in the order in which they
// were made, which their times need not agree with.
//
// The newest complete snapshot is always kept, and a policy with no rule keeps all.
func (p Policy) Apply(snapshots []Snapshot, now time.Time) [][]string {
	format := func(layout string) func(time.Time) string {
		return func(t time.Time) string { return t.In(now.Location()).Format(layout) }
	}
	rules := []rule{
		{name: "hourly", left: p.Hourly, period: format("2006-01-02 15")},
		{name: "daily", left: p.Daily, period: format(time.DateOnly)},
		{name: "weekly", left: p.Weekly, period: func(t time.Time) string { return fmt.Sprint(t.In(now.Location()).ISOWeek()) }},
		{name: "monthly", left: p.Monthly, period: format("2006-01")},
		{name: "yearly", left: p.Yearly, period: format("2006")},
	}
	reasons := make([][]string, len(snapshots))
	cutoff := p.cutoff(snapshots, now)
	haveComplete := false
	for i := len(snapshots) - 1; i >= 0; i-- {
		keep := func(reason string, ok bool) {
			if ok {
				reasons[i] = append(reasons[i], reason)
			}
		}
		s := snapshots[i]
		keep("no policy", p == Policy{})
		keep("last", p.Last == Unlimited || len(snapshots)-i <= p.Last)
		keep("within", p.Within != Span{} && s.Time.After(cutoff))
		for r := range rules {
			keep(rules[r].name, rules[r].takes(s.Time, i == 0))
		}
		keep("newest complete", s.Complete && !haveComplete && len(reasons[i]) == 0)
		keep("newest", i == len(snapshots)-1 && len(reasons[i]) == 0)
		haveComplete = haveComplete || s.Complete
	}
	return reasons
}

// takes reports whether the rule keeps a snapshot, given them newest first. It keeps the
// first of each period, and also the oldest of all if it has periods to spare.
func (r *rule) takes(t time.Time, oldest bool) bool {
	period := r.period(t)
	if r.left == 0 || period == r.last && !oldest {
		return false
	}
	r.last = period
	if r.left > 0 {
		r.left--
	}
	return true
}

// cutoff returns the time after which Within keeps snapshots. It counts back from the
// newest, or from now if a wrong clock has dated the newest in the future.
func (p Policy) cutoff(snapshots []Snapshot, now time.Time) time.Time {
	if n := len(snapshots); n > 0 && snapshots[n-1].Time.Before(now) {
		now = snapshots[n-1].Time
	}
	return now.AddDate(-p.Within.Years, -p.Within.Months, -p.Within.Days).Add(-p.Within.Clock)
}
