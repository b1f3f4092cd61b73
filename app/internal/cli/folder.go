package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/backup/exclude"
	"kith/backup/retention"
)

func folderCommand(c *cli) *cobra.Command {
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
	return parent("folder", "Choose the folders that are backed up on a schedule", folderAddCommand(c), remove, list)
}

func folderAddCommand(c *cli) *cobra.Command {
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
		given, err := s.amendedFolder(args[0], cmd.Flags())
		if err != nil {
			return err
		}
		return simply(s, api.PutFolder, given, func(f api.Folder) {
			if !c.quiet {
				c.printFolders([]api.Folder{f})
			}
			if f.Held != nil {
				complain("%s", f.Held.Text)
				return
			}
			c.say("It is backed up by `kith backup`, and on its schedule by `kith serve`.")
		})
	})
	addOptionFlags(cmd.Flags(), settings.FolderOptions)
	return cmd
}

// amendedFolder returns the configured folder at a path, or a new one, with the given flags applied.
func (s session) amendedFolder(path string, flags *pflag.FlagSet) (api.Folder, error) {
	paths, err := absolute(path)
	if err != nil {
		return api.Folder{}, err
	}
	folder := api.Folder{Path: paths[0]}
	folders, err := call(s, api.ListFolders, api.None{})
	if err != nil {
		return folder, err
	}
	if i := slices.IndexFunc(folders, func(f api.Folder) bool { return f.Path == folder.Path }); i >= 0 {
		folder = folders[i]
	}
	if err := applyOptionFlags(flags, settings.FolderOptions, &folder); err != nil || !flags.Changed("exclude-file") {
		return folder, err
	}
	given := api.Strings(folder.ExcludeFiles)
	if folder.ExcludeFiles, err = absolute(given...); err != nil {
		return folder, err
	}
	for _, path := range given { // A wrong one would otherwise fail only the next backup.
		if _, err := exclude.ReadFile(path); err != nil {
			return folder, err
		}
	}
	return folder, nil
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
		add(f.Held != nil && f.Held.Code == api.ReasonFolderUnrestored, "waits", "until it is restored")
		add(f.Failure != "", "last try failed", f.Failure)
		for _, o := range settings.FolderOptions {
			values := o.Get(f)
			shown := strings.Join(values, ", ")
			if o.Kind == settings.SwitchOption {
				shown = "yes"
			}
			add(o.Label != "" && len(values) > 0, o.Label, api.Text(shown))
		}
		table(rows...)
	}
}

func describeKeep(k api.Keep) string {
	var rules []string
	for _, rule := range keepRules() {
		for _, value := range rule.Get(api.Folder{Keep: k}) {
			if value == strconv.Itoa(retention.Unlimited) {
				value = "unlimited"
			}
			rules = append(rules, strings.TrimPrefix(rule.Key, "keep_")+" "+value)
		}
	}
	return strings.Join(rules, ", ")
}
