package schedule

import (
	"testing"
	"time"
)

func TestNextAndOverdue(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Date(2025, 3, 10, 12, 0, 0, 0, time.Local)
	nightly, err := Cron("30 2 * * *")
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		schedule     Schedule
		last         time.Time
		due, overdue bool
	}{
		"never backed up":           {Every(day), time.Time{}, true, false},
		"just done":                 {Every(day), now.Add(-time.Hour), false, false},
		"done last night":           {nightly, now.Add(-9 * time.Hour), false, false},
		"slept through the night":   {nightly, now.Add(-20 * time.Hour), true, false},
		"two periods missed":        {Every(day), now.Add(-3*day + time.Hour), true, false},
		"three periods missed":      {Every(day), now.Add(-3*day - time.Hour), true, true},
		"three nights missed":       {nightly, now.Add(-3 * day), true, true},
		"the clock was years ahead": {Every(day), now.AddDate(9, 0, 0), true, false},
		"manual":                    {Schedule{}, now.AddDate(-9, 0, 0), false, false},
	} {
		next := c.schedule.Next(c.last, now)
		if due := !next.IsZero() && !next.After(now); due != c.due || c.schedule.Overdue(c.last, now) != c.overdue {
			t.Errorf("%s: next is %v, overdue %v", name, next, c.schedule.Overdue(c.last, now))
		}
	}
}
