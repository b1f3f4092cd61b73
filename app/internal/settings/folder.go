package settings

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode/utf8"

	"kith/app/api"
	"kith/app/internal/schedule"
	"kith/backup/exclude"
	"kith/backup/retention"
)

// defaultKeep is the history that a folder keeps unless it says otherwise.
var defaultKeep = api.Keep{Last: 10, Within: "2d", Daily: 30, Weekly: 12, Monthly: 24, Yearly: retention.Unlimited}

// A Folder is one [[folder]] of the settings.
type Folder struct {
	Path                  string
	Exclude, ExcludeFiles []string
	Schedule              Schedule
	// Keep is as written, and zero for the default.
	Keep                    api.Keep
	Unshared, OneFileSystem bool
	Before, After           string
}

// A Schedule is when a folder is backed up, with the words that said so.
type Schedule struct {
	schedule.Schedule
	Text string
}

func parseSchedule(text string) (Schedule, error) {
	words := strings.TrimPrefix(strings.TrimPrefix(tidy(text), "@"), "every ")
	if every, ok := map[string]string{"hourly": "1h", "daily": "1d", "weekly": "1w", "hour": "1h", "day": "1d", "week": "1w"}[words]; ok {
		words = every
	}
	if words == "manual" || words == "never" || words == "off" {
		return Schedule{Text: "manual"}, nil
	}
	if period, err := ParsePeriod(words); err == nil {
		return Schedule{schedule.Every(period), text}, nil
	}
	s, err := schedule.Cron(strings.TrimSpace(text))
	if err != nil {
		return Schedule{}, fmt.Errorf("%q is not a schedule: write an interval such as 6h or daily, a cron expression such as \"30 2 * * *\", or manual (%w)", text, err)
	}
	return Schedule{s, text}, nil
}

// Policy turns a policy as users write it into rules.
func Policy(k api.Keep) (p retention.Policy, err error) {
	p = retention.Policy{Last: k.Last, Hourly: k.Hourly, Daily: k.Daily, Weekly: k.Weekly, Monthly: k.Monthly, Yearly: k.Yearly}
	if min(k.Last, k.Hourly, k.Daily, k.Weekly, k.Monthly, k.Yearly) < retention.Unlimited {
		return p, errors.New("a number of snapshots to keep cannot be negative")
	}
	if k.Within != "" {
		p.Within, err = retention.ParseSpan(k.Within)
	}
	return p, err
}

// Kept returns the policy in force.
func (f Folder) Kept() api.Keep {
	if f.Keep == (api.Keep{}) {
		return defaultKeep
	}
	return f.Keep
}

func parsePath(text string) (string, error) {
	path := text
	if rest, ok := strings.CutPrefix(text, "~"); ok && (rest == "" || os.IsPathSeparator(rest[0])) {
		dir, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		path = dir + rest
	}
	if !filepath.IsAbs(path) {
		return "", fmt.Errorf("%q is not a whole path: start it from the root, or with ~/", text)
	}
	return filepath.Clean(path), nil
}

func verbatim(text string) (string, error) { return text, nil }

func count(name string, field func(*api.Keep) *int) key[Folder] {
	return single(name, "0", "", retention.ParseCount, func(f *Folder) *int { return field(&f.Keep) })
}

var folderKeys = []key[Folder]{
	single("path", "", "", parsePath, func(f *Folder) *string { return &f.Path }),
	{name: "exclude", list: true, set: func(f *Folder, patterns []string) error {
		f.Exclude = patterns
		_, err := exclude.New(patterns...)
		return err
	}},
	{name: "exclude_file", list: true, set: func(f *Folder, paths []string) (err error) {
		f.ExcludeFiles = make([]string, len(paths))
		for i := 0; i < len(paths) && err == nil; i++ {
			f.ExcludeFiles[i], err = parsePath(paths[i])
		}
		return err
	}},
	single("schedule", "daily", "", parseSchedule, func(f *Folder) *Schedule { return &f.Schedule }),
	count("keep_last", func(k *api.Keep) *int { return &k.Last }),
	count("keep_hourly", func(k *api.Keep) *int { return &k.Hourly }),
	count("keep_daily", func(k *api.Keep) *int { return &k.Daily }),
	count("keep_weekly", func(k *api.Keep) *int { return &k.Weekly }),
	count("keep_monthly", func(k *api.Keep) *int { return &k.Monthly }),
	count("keep_yearly", func(k *api.Keep) *int { return &k.Yearly }),
	single("keep_within", "", "", func(text string) (string, error) {
		_, err := retention.ParseSpan(text)
		return text, err
	}, func(f *Folder) *string { return &f.Keep.Within }),
	single("unshared", "false", "", ParseBool, func(f *Folder) *bool { return &f.Unshared }),
	single("one_file_system", "false", "", ParseBool, func(f *Folder) *bool { return &f.OneFileSystem }),
	single("before", "", "", verbatim, func(f *Folder) *string { return &f.Before }),
	single("after", "", "", verbatim, func(f *Folder) *string { return &f.After }),
}

// folderText writes a folder's table, leaving out what is at its default.
func folderText(f api.Folder) (string, error) {
	var b strings.Builder
	b.WriteString("[[folder]]\n")
	line := func(name, value string, differs bool) {
		if differs {
			fmt.Fprintf(&b, "%s = %s\n", name, value)
		}
	}
	for _, text := range append(api.Strings(append(f.ExcludeFiles, f.Path)), f.Exclude...) {
		if !utf8.ValidString(text) {
			return "", refuse(api.ReasonNotUTF8, text)
		}
	}
	line("path", quote(string(f.Path)), true)
	line("exclude", quoteList(f.Exclude), len(f.Exclude) > 0)
	line("exclude_file", quoteList(api.Strings(f.ExcludeFiles)), len(f.ExcludeFiles) > 0)
	line("schedule", quote(f.Schedule), f.Schedule != "")
	if k := f.Keep; k != defaultKeep {
		for i, n := range []int{k.Last, k.Hourly, k.Daily, k.Weekly, k.Monthly, k.Yearly} {
			line("keep_"+[]string{"last", "hourly", "daily", "weekly", "monthly", "yearly"}[i], strconv.Itoa(n), n != 0)
		}
		line("keep_within", quote(k.Within), k.Within != "")
	}
	line("unshared", "true", f.Unshared)
	line("one_file_system", "true", f.OneFileSystem)
	line("before", quote(f.Before), f.Before != "")
	line("after", quote(f.After), f.After != "")
	return b.String(), nil
}
