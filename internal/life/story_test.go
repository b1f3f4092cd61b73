//go:build life

package life

import (
	"fmt"
	"strings"
	"time"

	"kith/internal/life/clock"
)

// A story is what has happened in a world, for whoever must understand a failure.
type story struct {
	clock *clock.Clock
	began time.Time
	lines strings.Builder
}

func (s *story) days() int { return int(s.clock.Now().Sub(s.began) / day) }

func (s *story) tell(format string, args ...any) {
	hour := s.clock.Now().Sub(s.began) % day / time.Hour
	// The real time is what the daemons' logs go by.
	fmt.Fprintf(&s.lines, "%s  day %3d %2dh  %s\n", time.Now().UTC().Format("15:04:05.000"), s.days(), hour, fmt.Sprintf(format, args...))
}

func (s *story) String() string { return s.lines.String() }
