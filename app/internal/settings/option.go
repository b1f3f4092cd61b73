package settings

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"kith/app/api"
	"kith/backup/exclude"
	"kith/backup/retention"
)

// A FolderOption is one choice about a configured folder. The settings' file, the flags
// of `kith folder add` and the list of folders are all made from FolderOptions.
type FolderOption struct {
	// Key is its name in the file. Its flag has dashes for the underscores.
	Key, Shorthand string
	// Label is what the list of folders calls it. It is empty if the list shows it in a way of its own.
	Label string
	// Help is the flag's, with the name of its value in backquotes.
	Help string
	Kind OptionKind
	// Get returns its values as they are written, and none if it is at its default.
	Get func(api.Folder) []string
	// Set takes the values that Get returns. It checks only their type.
	Set func(*api.Folder, []string) error

	// check, if set, checks one value that was read from the file, and may return it in its full form.
	check func(string) (string, error)
}

// An OptionKind is the type of an option's value.
type OptionKind int

// The kinds.
const (
	TextOption OptionKind = iota
	ListOption
	SwitchOption
	CountOption
)

// Flag returns the option's name on the command line.
func (o FolderOption) Flag() string { return strings.ReplaceAll(o.Key, "_", "-") }

// FolderOptions are in the order in which they are written. To add one, give api.Folder
// its field, add it here, and use it in package device.
var FolderOptions = []FolderOption{
	list(FolderOption{Key: "exclude", Shorthand: "e", Label: "excludes", Help: "leave out what matches a gitignore `pattern`", check: checkPattern},
		func(f *api.Folder) *[]string { return &f.Exclude }),
	list(FolderOption{Key: "exclude_file", Label: "excludes from", Help: "read such patterns from a `file` at each backup", check: parsePath},
		func(f *api.Folder) *[]api.Text { return &f.ExcludeFiles }),
	oneText(FolderOption{Key: "schedule", Help: "an interval such as 6h, a cron expression, or manual (default daily)", check: checkSchedule},
		func(f *api.Folder) *string { return &f.Schedule }),
	count("keep_last", "keep the `n` newest snapshots", func(k *api.Keep) *int { return &k.Last }),
	count("keep_hourly", keepEach("hours"), func(k *api.Keep) *int { return &k.Hourly }),
	count("keep_daily", keepEach("days"), func(k *api.Keep) *int { return &k.Daily }),
	count("keep_weekly", keepEach("weeks"), func(k *api.Keep) *int { return &k.Weekly }),
	count("keep_monthly", keepEach("months"), func(k *api.Keep) *int { return &k.Monthly }),
	count("keep_yearly", keepEach("years"), func(k *api.Keep) *int { return &k.Yearly }),
	oneText(FolderOption{Key: "keep_within", Help: "keep all made within this `span` of the newest, such as 7d or 1y6m", check: checkSpan},
		func(f *api.Folder) *string { return &f.Keep.Within }),
	onOff(FolderOption{Key: "unshared", Label: "unshared", Help: "seal under your own secret, so that no member can tell whether you have a file that they have"},
		func(f *api.Folder) *bool { return &f.Unshared }),
	onOff(FolderOption{Key: "one_file_system", Shorthand: "x", Label: "one file system", Help: "do not enter other file systems"},
		func(f *api.Folder) *bool { return &f.OneFileSystem }),
	oneText(FolderOption{Key: "before", Label: "before", Help: "a shell `command` to run first"}, func(f *api.Folder) *string { return &f.Before }),
	oneText(FolderOption{Key: "after", Label: "after", Help: "a shell `command` to run afterwards"}, func(f *api.Folder) *string { return &f.After }),
	offSwitch(FolderOption{Key: "commands", Label: "commands", Help: "`on` or off: while they are off, a folder with a before command is not backed up (default on)"},
		func(f *api.Folder) *bool { return &f.CommandsOff }),
}

// IsKeepRule reports whether the option is a part of the retention policy.
func (o FolderOption) IsKeepRule() bool { return strings.HasPrefix(o.Key, "keep_") }

func keepEach(periods string) string {
	return "keep the newest snapshot of each of the last `n` " + periods + " that have one"
}

func checkPattern(pattern string) (string, error) {
	_, err := exclude.New(pattern)
	return pattern, err
}

func checkSchedule(text string) (string, error) {
	s, err := parseSchedule(text)
	return s.Text, err
}

func checkSpan(text string) (string, error) {
	_, err := retention.ParseSpan(text)
	return text, err
}

var errNotAList = errors.New("it takes one value, not a list")

// scalar completes an option that has one value, whose default is its zero.
func scalar[V comparable](o FolderOption, field func(*api.Folder) *V, parse func(string) (V, error), format func(V) string) FolderOption {
	o.Get = func(f api.Folder) []string {
		var zero V
		if *field(&f) == zero {
			return nil
		}
		return []string{format(*field(&f))}
	}
	o.Set = func(f *api.Folder, values []string) (err error) {
		if len(values) != 1 {
			return errNotAList
		}
		*field(f), err = parse(values[0])
		return err
	}
	return o
}

func oneText(o FolderOption, field func(*api.Folder) *string) FolderOption {
	o.Kind = TextOption
	return scalar(o, field, func(text string) (string, error) { return text, nil }, func(text string) string { return text })
}

func onOff(o FolderOption, field func(*api.Folder) *bool) FolderOption {
	o.Kind = SwitchOption
	return scalar(o, field, ParseBool, strconv.FormatBool)
}

// offSwitch is for what is on unless the folder says "off". Its field says that it is off.
func offSwitch(o FolderOption, field func(*api.Folder) *bool) FolderOption {
	o.Kind = TextOption
	isOff := func(text string) (bool, error) {
		on, err := ParseBool(text)
		if err != nil {
			return false, fmt.Errorf("%q is neither on nor off", text)
		}
		return !on, nil
	}
	return scalar(o, field, isOff, func(bool) string { return "off" })
}

func count(key, help string, field func(*api.Keep) *int) FolderOption {
	o := FolderOption{Key: key, Help: help, Kind: CountOption}
	return scalar(o, func(f *api.Folder) *int { return field(&f.Keep) }, retention.ParseCount, strconv.Itoa)
}

func list[T ~string](o FolderOption, field func(*api.Folder) *[]T) FolderOption {
	o.Kind = ListOption
	o.Get = func(f api.Folder) []string { return api.Strings(api.Texts(*field(&f))) }
	o.Set = func(f *api.Folder, values []string) error {
		items := make([]T, len(values))
		for i, value := range values {
			items[i] = T(value)
		}
		*field(f) = items
		return nil
	}
	return o
}
