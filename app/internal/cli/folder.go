package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"kith/app/api"
	"kith/backup/exclude"
	"kith/backup/retention"
)

func (c *cli) folder() *cobra.Command {
	remove := &cobra.Command{
		Use: "remove PATH", Short: "Stop backing up a folder; its snapshots stay", Args: takes(1, 1), Example: "  kith folder remove ~/code",
		RunE: c.connected(brief, func(s session, args []string) error {
			path, err := absolute(args[0])
			if err != nil {
				return err
			}
			return simply(s, api.RemoveFolder, api.Folder{Path: path[0]}, func(f api.Folder) {
				c.say("%s is no longer backed up. Its snapshots stay until you forget them.", f.Path)
			})
		}),
	}
	list := &cobra.Command{
		Use: "list", Short: "List the configured folders", Args: takes(0, 0), Example: "  kith folder list",
		RunE: c.connected(brief, func(s session, _ []string) error { return simply(s, api.ListFolders, api.None{}, c.printFolders) }),
	}
	return parent("folder", "Choose the folders that are backed up on a schedule", c.folderAdd(), remove, list)
}

func (c *cli) folderAdd() *cobra.Command {
	var given api.Folder
	var excludeFiles []string
	cmd := &cobra.Command{
		Use: "add PATH", Short: "Add a folder, or change the given choices of one", Args: takes(1, 1),
		Long: `Add a folder to those that ` + "`kith serve` and a bare `kith backup`" + ` back up. Without --keep rules it
keeps the last 10 snapshots, all of two days, and one a day for 30 days, a week for 12 weeks,
a month for 24 months, and a year for ever.

For a folder that is there already, only the given choices change. Each --keep rule is a
choice of its own, which 0 turns off. The --exclude patterns are one, so give them all.

The before and after commands run in the shell, with the folder in $KITH_FOLDER. If before
fails, the folder is not backed up. after runs either way, with $KITH_RESULT ok or failed.`,
		Example: `  kith folder add ~/Pictures
  kith folder add ~/code --exclude node_modules --schedule 1h --keep-daily 14
  kith folder add /srv/dumps --schedule '30 2 * * *' --before 'pg_dump shop > "$KITH_FOLDER/shop.sql"'`,
	}
	cmd.RunE = c.connected(brief, func(s session, args []string) error {
		paths, err := absolute(append(args, excludeFiles...)...)
		if err != nil {
			return err
		}
		given.Path, given.ExcludeFiles = paths[0], paths[1:]
		for _, path := range excludeFiles {
			if _, err := exclude.ReadFile(path); err != nil {
				return err
			}
		}
		folders, err := call(s, api.ListFolders, api.None{})
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(folders, func(f api.Folder) bool { return f.Path == given.Path }); i >= 0 {
			given = amend(folders[i], given, cmd.Flags())
		}
		return simply(s, api.PutFolder, given, func(f api.Folder) {
			if !c.quiet {
				c.printFolders([]api.Folder{f})
			}
			c.say("It is backed up by `kith backup`, and on its schedule by `kith serve`.")
		})
	})
	flags := cmd.Flags()
	flags.StringArrayVarP(&given.Exclude, "exclude", "e", nil, "leave out what matches a gitignore `pattern`")
	flags.StringArrayVar(&excludeFiles, "exclude-file", nil, "read such patterns from a `file` at each backup")
	flags.StringVar(&given.Schedule, "schedule", "", "an interval such as 6h, a cron expression, or manual (default daily)")
	flags.BoolVar(&given.Unshared, "unshared", false, "seal under your own secret, so that no member can tell whether you have a file that they have")
	flags.BoolVarP(&given.OneFileSystem, "one-file-system", "x", false, "do not enter other file systems")
	flags.StringVar(&given.Before, "before", "", "a shell `command` to run first")
	flags.StringVar(&given.After, "after", "", "a shell `command` to run afterwards")
	keepFlags(flags, &given.Keep)
	return cmd
}

// amend changes only what was given, so that adding an exclude cannot make a folder
// shared, nor keeping more days drop the months.
func amend(old, given api.Folder, flags *pflag.FlagSet) api.Folder {
	flags.Visit(func(flag *pflag.Flag) {
		switch flag.Name {
		case "exclude":
			old.Exclude = given.Exclude
		case "exclude-file":
			old.ExcludeFiles = given.ExcludeFiles
		case "schedule":
			old.Schedule = given.Schedule
		case "unshared":
			old.Unshared = given.Unshared
		case "one-file-system":
			old.OneFileSystem = given.OneFileSystem
		case "before":
			old.Before = given.Before
		case "after":
			old.After = given.After
		case "keep-within":
			old.Keep.Within = given.Keep.Within
		}
	})
	for i, rule := range keepRules(&given.Keep) {
		if flags.Changed("keep-" + rule.name) {
			*keepRules(&old.Keep)[i].count = *rule.count
		}
	}
	return old
}

func (c *cli) printFolders(folders []api.Folder) {
	if len(folders) == 0 {
		c.say("No folder is configured: add one with `kith folder add PATH`.")
	}
	for _, f := range folders {
		fmt.Println(f.Path)
		rows := [][]string{{"  schedule", api.Text(f.Schedule).String()}, {"  keeps", describeKeep(f.Keep)}}
		add := func(when bool, label string, value api.Text) {
			if when {
				rows = append(rows, []string{"  " + label, value.String()})
			}
		}
		add(!f.LastBackup.IsZero(), "last backup", api.Text(when(f.LastBackup)+map[bool]string{true: " (overdue)"}[f.Overdue]))
		add(f.Failure != "", "last try failed", f.Failure)
		add(len(f.Exclude) > 0, "excludes", api.Text(strings.Join(f.Exclude, ", ")))
		add(len(f.ExcludeFiles) > 0, "excludes from", api.Text(join(f.ExcludeFiles)))
		add(f.Unshared, "unshared", "yes")
		add(f.OneFileSystem, "one file system", "yes")
		add(f.Before != "", "before", api.Text(f.Before))
		add(f.After != "", "after", api.Text(f.After))
		table(rows...)
	}
}

func describeKeep(k api.Keep) string {
	var rules []string
	for _, rule := range keepRules(&k) {
		if *rule.count != 0 {
			rules = append(rules, rule.name+" "+rule.String())
		}
	}
	if k.Within != "" {
		rules = append(rules, "within "+k.Within)
	}
	return strings.Join(rules, ", ")
}

// A keepRule is one count of a policy, as a flag.
type keepRule struct {
	name, help string
	count      *int
}

func keepRules(k *api.Keep) []keepRule {
	each := func(period string) string {
		return "keep the newest snapshot of each of the last `n` " + period + " that have one"
	}
	return []keepRule{{"last", "keep the `n` newest snapshots", &k.Last}, {"hourly", each("hours"), &k.Hourly}, {"daily", each("days"), &k.Daily},
		{"weekly", each("weeks"), &k.Weekly}, {"monthly", each("months"), &k.Monthly}, {"yearly", each("years"), &k.Yearly}}
}

func keepFlags(flags *pflag.FlagSet, k *api.Keep) {
	for _, rule := range keepRules(k) {
		flags.Var(rule, "keep-"+rule.name, rule.help)
	}
	flags.StringVar(&k.Within, "keep-within", "", "keep all made within this `span` of the newest, such as 7d or 1y6m")
}

func (r keepRule) Type() string { return "count" }

func (r keepRule) String() string {
	if *r.count == retention.Unlimited {
		return "unlimited"
	}
	return strconv.Itoa(*r.count)
}

func (r keepRule) Set(text string) (err error) {
	*r.count, err = retention.ParseCount(text)
	return err
}
