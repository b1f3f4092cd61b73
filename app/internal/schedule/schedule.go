// Package schedule says when a folder's next backup is due, and whether the
// machine is in a state to run one.
package schedule

import (
	"errors"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// overduePeriods is how many backups in a row must be missed before that is an alarm.
const overduePeriods = 3

// A Schedule gives the times of backups. The zero value has none.
type Schedule struct {
	next func(after time.Time) time.Time
}

// Every returns the schedule that leaves a period between two backups' starts.
func Every(period time.Duration) Schedule {
	return Schedule{func(after time.Time) time.Time { return after.Add(period) }}
}

// Cron returns the schedule of a five-field cron expression, in local time.
func Cron(expression string) (Schedule, error) {
	if strings.Contains(expression, "TZ=") && !strings.Contains(expression, " ") { // The parser would panic.
		return Schedule{}, errors.New("it has only a time zone")
	}
	parsed, err := cron.ParseStandard(expression)
	if err != nil {
		return Schedule{}, err
	}
	if parsed.Next(time.Now()).IsZero() {
		return Schedule{}, errors.New("that date never comes")
	}
	return Schedule{parsed.Next}, nil
}

// Next returns when the backup after the last one is due, or zero for never. It is
// in the past if the machine slept through it, and then just one run catches up.
// A last backup dated in the future tells only that a clock was wrong, so one is due now.
func (s Schedule) Next(last, now time.Time) time.Time {
	switch {
	case s.next == nil:
		return time.Time{}
	case last.IsZero() || last.After(now.Add(time.Minute)):
		return now
	}
	return s.next(last)
}

// Overdue reports whether three periods have passed since a time.
func (s Schedule) Overdue(since, now time.Time) bool {
	if s.next == nil || since.IsZero() {
		return false
	}
	for range overduePeriods {
		since = s.next(since)
	}
	return since.Before(now)
}
