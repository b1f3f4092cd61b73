package settings

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"kith/p2p"
)

// hoursPattern matches the start of a part such as ", 08:00-18:00 500K".
var hoursPattern = regexp.MustCompile(`[,;]?\s*(\d{1,2}):(\d\d)\s*[-–]\s*(\d{1,2}):(\d\d)`)

// limitKey makes a key for a bandwidth limit.
func limitKey(name, help string, fields func(*Settings) (*int64, *[]p2p.Hours)) key[Settings] {
	return key[Settings]{name: name, standard: "unlimited", help: help + ` For some hours only: "2M, 08:00-18:00 500K".`,
		set: func(s *Settings, values []string) (err error) {
			usual, hours := fields(s)
			*usual, *hours, err = parseLimit(values)
			return err
		}}
}

// parseLimit reads a rate, and other rates for hours of the day. Outside those
// hours there is no limit unless the first rate gives one.
func parseLimit(values []string) (usual int64, hours []p2p.Hours, err error) {
	if len(values) != 1 {
		return 0, nil, fmt.Errorf(`it takes one value, not a list: write "2M, 08:00-18:00 500K", not %q`, values)
	}
	text := values[0]
	spans, rates := hoursPattern.FindAllStringSubmatch(text, -1), hoursPattern.Split(text, -1)
	if len(spans) == 0 && strings.Contains(text, ":") {
		return 0, nil, fmt.Errorf(`%q has no hours that can be read: write them like "2M, 08:00-18:00 500K"`, text)
	}
	if len(spans) == 0 || strings.TrimSpace(rates[0]) != "" {
		if usual, err = parseRate(rates[0]); err != nil {
			return 0, nil, err
		}
	}
	for i, span := range spans {
		from, fromOK := timeOfDay(span[1], span[2])
		to, toOK := timeOfDay(span[3], span[4])
		if !fromOK || !toOK || from == to || from == 24*time.Hour {
			return 0, nil, fmt.Errorf("%q is not a part of the day: write it like 08:00-18:00 or 23:00-06:30", strings.Trim(span[0], ",; "))
		}
		rate, err := parseRate(strings.TrimSpace(rates[i+1]))
		if err != nil {
			return 0, nil, fmt.Errorf("after %s: %w", strings.Trim(span[0], ",; "), err)
		}
		hours = append(hours, p2p.Hours{From: from, To: to, Rate: rate})
	}
	return usual, hours, nil
}

func timeOfDay(hour, minute string) (time.Duration, bool) {
	h, _ := strconv.Atoi(hour) // The pattern allows only digits.
	m, _ := strconv.Atoi(minute)
	t := time.Duration(h)*time.Hour + time.Duration(m)*time.Minute
	return t, m < 60 && t <= 24*time.Hour
}
