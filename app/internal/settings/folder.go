package settings

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"kith/app/api"
	"kith/app/internal/schedule"
	"kith/backup/retention"
)

// defaultKeep is the history that a folder keeps unless it says otherwise.
var defaultKeep = api.Keep{Last: 10, Within: "2d", Daily: 30, Weekly: 12, Monthly: 24, Yearly: retention.Unlimited}

// A Folder is one [[folder]] of the settings.
type Folder struct {
	Path string
	// Schedule is Options.Schedule, parsed.
	Schedule Schedule
	// Options are as written. Their Keep is zero for the default.
	Options api.Folder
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
	if f.Options.Keep == (api.Keep{}) {
		return defaultKeep
	}
	return f.Options.Keep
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

// defaultSchedule is for a folder that names none.
const defaultSchedule = "daily"

// folderKeys reads a [[folder]] into the options. newFolder then makes a Folder of them.
var folderKeys = func() []key[api.Folder] {
	keys := []key[api.Folder]{single("path", "", "", func(text string) (api.Text, error) {
		path, err := parsePath(text)
		return api.Text(path), err
	}, func(f *api.Folder) *api.Text { return &f.Path })}
	for _, o := range FolderOptions {
		keys = append(keys, key[api.Folder]{name: o.Key, list: o.Kind == ListOption, set: o.read})
	}
	return keys
}()

// read is Set for values from the file.
func (o FolderOption) read(into *api.Folder, values []string) (err error) {
	values = slices.Clone(values)
	for i := 0; o.check != nil && i < len(values); i++ {
		if values[i], err = o.check(values[i]); err != nil {
			return err
		}
	}
	return o.Set(into, values)
}

func newFolder(options api.Folder) Folder {
	options.Schedule = cmp.Or(options.Schedule, defaultSchedule)
	schedule, _ := parseSchedule(options.Schedule) // Reading has checked it.
	return Folder{Path: string(options.Path), Schedule: schedule, Options: options}
}

// folderText writes a folder's table, leaving out what is at its default.
func folderText(f api.Folder) (string, error) {
	for _, text := range append(api.Strings(append(f.ExcludeFiles, f.Path)), f.Exclude...) {
		if !utf8.ValidString(text) {
			return "", refuse(api.ReasonNotUTF8, text)
		}
	}
	if f.Keep == defaultKeep {
		f.Keep = api.Keep{}
	}
	var b strings.Builder
	fmt.Fprintf(&b, "[[folder]]\npath = %s\n", quote(string(f.Path)))
	for _, o := range FolderOptions {
		switch values := o.Get(f); {
		case len(values) == 0:
		case o.Kind == ListOption:
			fmt.Fprintf(&b, "%s = %s\n", o.Key, quoteList(values))
		case o.Kind == TextOption:
			fmt.Fprintf(&b, "%s = %s\n", o.Key, quote(values[0]))
		default:
			fmt.Fprintf(&b, "%s = %s\n", o.Key, values[0])
		}
	}
	return b.String(), nil
}
