package cli

import (
	"slices"
	"strconv"

	"github.com/spf13/pflag"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/backup/retention"
)

// keepRules are the folder options that make up a retention policy.
func keepRules() []settings.FolderOption {
	return slices.DeleteFunc(slices.Clone(settings.FolderOptions), func(o settings.FolderOption) bool { return !o.IsKeepRule() })
}

// addOptionFlags gives each option its flag.
func addOptionFlags(flags *pflag.FlagSet, options []settings.FolderOption) {
	for _, o := range options {
		switch o.Kind {
		case settings.TextOption:
			flags.StringP(o.Flag(), o.Shorthand, "", o.Help)
		case settings.ListOption:
			flags.StringArrayP(o.Flag(), o.Shorthand, nil, o.Help)
		case settings.SwitchOption:
			flags.BoolP(o.Flag(), o.Shorthand, false, o.Help)
		case settings.CountOption:
			flags.VarP(new(count), o.Flag(), o.Shorthand, o.Help)
		}
	}
}

// applyOptionFlags changes only the options that were given, so that adding an exclude
// cannot make a folder shared, nor keeping more days drop the months.
func applyOptionFlags(flags *pflag.FlagSet, options []settings.FolderOption, folder *api.Folder) error {
	for _, o := range options {
		flag := flags.Lookup(o.Flag())
		if !flag.Changed {
			continue
		}
		values := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if err := o.Set(folder, values); err != nil {
			return usageError("--%s: %w", o.Flag(), err)
		}
	}
	return nil
}

// A count is a number of snapshots, as a flag.
type count int

func (*count) Type() string { return "count" }

func (c *count) String() string {
	if *c == retention.Unlimited {
		return "unlimited"
	}
	return strconv.Itoa(int(*c))
}

func (c *count) Set(text string) error {
	n, err := retention.ParseCount(text)
	*c = count(n)
	return err
}
