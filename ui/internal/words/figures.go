// Package words says what the service reports in the words of the window, for
// someone who has never opened a terminal.
package words

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"kith/app/api"
)

// Size writes a number of bytes.
func Size(bytes int64) string { return humanize.Bytes(uint64(max(bytes, 0))) }

// Number writes a number, as in "1,204".
func Number(n int64) string { return humanize.Comma(n) }

// Count writes a number with its noun, as in "1,204 files".
func Count[N int | int64](n N, noun string) string {
	return Number(int64(n)) + " " + english.PluralWord(int(n), noun, "")
}

// Agree picks the wording that agrees with a number.
func Agree[N int | int64](n N, one, several string) string {
	if n == 1 {
		return one
	}
	return several
}

// Names lists a few names, and counts the rest.
func Names(names []api.Text) string {
	const shown = 3
	var list []string
	for _, name := range names[:min(len(names), shown)] {
		list = append(list, name.String())
	}
	if len(names) > shown {
		list = append(list, fmt.Sprintf("%d more", len(names)-shown))
	}
	return english.WordSeries(list, "and")
}

// When writes a moment as people say it, as in "yesterday at 14:05".
func When(t time.Time) string { return when(t.Local(), time.Now()) }

func when(t, now time.Time) string {
	for days, name := range map[int]string{-1: "yesterday", 0: "today", 1: "tomorrow"} {
		if t.Format(time.DateOnly) == now.AddDate(0, 0, days).Format(time.DateOnly) {
			return name + t.Format(" at 15:04")
		}
	}
	if t.Year() == now.Year() {
		return t.Format("2 Jan at 15:04")
	}
	return t.Format("2 Jan 2006 at 15:04")
}

// Day writes a date, as in "3 March".
func Day(t time.Time) string { return t.Local().Format("2 January") }

// Path writes a path on disk, with ~ for the user's own folder.
func Path(path api.Text) string {
	if home, err := os.UserHomeDir(); err == nil && filepath.Dir(home) != home {
		if rest, ok := strings.CutPrefix(string(path), home); ok && (rest == "" || os.IsPathSeparator(rest[0])) {
			path = "~" + api.Text(rest)
		}
	}
	return path.String()
}

// Base is the last name in a path.
func Base(path api.Text) api.Text { return api.Text(filepath.Base(string(path))) }

// Capital begins one of our own phrases with a capital letter.
func Capital(s string) string {
	if s == "" || s[0] < 'a' || s[0] > 'z' || strings.HasPrefix(s, "kith") {
		return s
	}
	return strings.ToUpper(s[:1]) + s[1:]
}

// Due is When for something that is planned, and may be late.
func Due(t time.Time) string {
	if time.Until(t) < time.Minute {
		return "soon"
	}
	return When(t)
}

// Kept explains a retention policy.
func Kept(k api.Keep) string {
	if k.Last < 0 {
		return "No backup is ever deleted, so they take more and more space."
	}
	var rules []string
	if k.Last > 0 {
		rules = append(rules, fmt.Sprintf("the last %d", k.Last))
	}
	if days, ok := strings.CutSuffix(k.Within, "d"); ok && strings.Trim(days, "0123456789") == "" {
		rules = append(rules, fmt.Sprintf("all from the last %s days", days))
	} else if k.Within != "" {
		rules = append(rules, "all from the last "+k.Within)
	}
	for i, n := range []int{k.Hourly, k.Daily, k.Weekly, k.Monthly, k.Yearly} {
		if period := []string{"hourly", "daily", "weekly", "monthly", "yearly"}[i]; n < 0 {
			rules = append(rules, "every "+period+" one")
		} else if n > 0 {
			rules = append(rules, fmt.Sprintf("%d %s", n, period))
		}
	}
	return "kith keeps " + english.WordSeries(rules, "and") + ". It deletes the other backups."
}
