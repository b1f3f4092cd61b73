package settings

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"kith/app/api"
	"kith/app/internal/wording"
)

const (
	// Unlimited is the size that has no limit.
	Unlimited = math.MaxInt64
	// Never is the interval of something that is turned off.
	Never = time.Duration(math.MaxInt64)

	longest = 100 * 365 * 24 * time.Hour
)

// tidy lowers the case, trims the text, and turns each run of white space into one space.
func tidy(text string) string { return strings.Join(strings.Fields(strings.ToLower(text)), " ") }

// refuse returns the error for a value that the user wrote.
func refuse(code api.ReasonCode, text string) error {
	return wording.Error(api.Failed, api.Reason{Code: code, Names: []api.Text{api.Text(text)}})
}

// parseSize reads sizes such as 500M, 1.5 TB, 20GiB and unlimited.
func parseSize(text string) (int64, error) {
	s := tidy(text)
	if s == "unlimited" {
		return Unlimited, nil
	}
	if strings.Contains(s, ",") { // 1,500 is a thousand times more in one country than in another.
		return 0, refuse(api.ReasonSizeComma, text)
	}
	n, err := humanize.ParseBytes(s)
	if err != nil || n >= Unlimited {
		return 0, refuse(api.ReasonBadSize, text)
	}
	return int64(n), nil
}

// parseRate returns zero for no limit.
func parseRate(text string) (int64, error) {
	n, err := parseSize(strings.TrimSuffix(tidy(text), "/s"))
	switch {
	case err != nil:
		return 0, fmt.Errorf("%q is not a rate: write bytes a second, like 500K, 2 MB or unlimited", text)
	case n == Unlimited:
		return 0, nil
	case n > 0 && n < 1000:
		return 0, fmt.Errorf("%q is under 1 kB a second, at which nothing would get through: add a unit, like 500K", text)
	}
	return n, nil
}

var (
	durationPart = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) ?([a-z]+) ?`)
	durationUnit = map[time.Duration][]string{
		time.Millisecond:     {"ms"},
		time.Second:          {"s", "sec", "secs", "second", "seconds"},
		time.Minute:          {"m", "min", "mins", "minute", "minutes"},
		time.Hour:            {"h", "hr", "hrs", "hour", "hours"},
		24 * time.Hour:       {"d", "day", "days"},
		7 * 24 * time.Hour:   {"w", "week", "weeks"},
		365 * 24 * time.Hour: {"y", "year", "years"},
	}
)

// parseDuration reads durations such as 90s, 1h30m, 7d and "2 weeks".
func parseDuration(text string) (time.Duration, error) {
	rest, total := tidy(text), 0.0
	if rest == "0" {
		return 0, nil
	}
	for {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil || unitOf(part[2]) == 0 {
			return 0, fmt.Errorf("%q is not a duration: write it like 90s, 30m, 12h or 7d", text)
		}
		n, _ := strconv.ParseFloat(part[1], 64) // The pattern allows only numbers.
		total += n * float64(unitOf(part[2]))
		if total > float64(longest) {
			return 0, fmt.Errorf("%q is over 100 years", text)
		}
		rest = rest[len(part[0]):]
		if rest == "" {
			return time.Duration(total), nil
		}
	}
}

func unitOf(name string) time.Duration {
	for unit, names := range durationUnit {
		for _, known := range names {
			if name == known {
				return unit
			}
		}
	}
	return 0
}

// ParsePeriod is parseDuration for what must be a second or more.
func ParsePeriod(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d < time.Second {
		err = fmt.Errorf("%q is too short: it must be 1s or more", text)
	}
	return d, err
}

func parseInterval(text string) (time.Duration, error) {
	if s := tidy(text); s == "never" || s == "off" {
		return Never, nil
	}
	return ParsePeriod(text)
}

// ParseBool reads true, yes or on, and their opposites.
func ParseBool(text string) (bool, error) {
	switch tidy(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}
