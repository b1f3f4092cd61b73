package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/settings"
)

func forgetCommand(c *cli) *cobra.Command {
	var req api.ForgetRequest
	cmd := &cobra.Command{
		Use: "forget [SNAPSHOT...]", Short: "Drop snapshots, and free the space that only they need",
		Long: `Forget the named snapshots, or those that no --keep rule keeps. Rules apply to each device's
snapshots of each folder, and never drop the newest that the hosts can give back. With neither,
the configured folders' rules apply. Each machine keeps the freed chunks for its undo window,
seven days unless it chose otherwise, and until then ` + "`kith undelete`" + ` takes this back.`,
		Example:           "  kith forget 3fa85f64\n  kith forget --keep-daily 7 --keep-monthly 12 --dry-run",
		ValidArgsFunction: c.completeSnapshots(-1),
	}
	cmd.RunE = c.connected(brief, func(s session, args []string) error {
		var policy api.Folder
		if err := applyOptionFlags(cmd.Flags(), keepRules(), &policy); err != nil {
			return err
		}
		req.Keep = policy.Keep
		ruled := slices.ContainsFunc(keepRules(), func(o settings.FolderOption) bool { return cmd.Flags().Changed(o.Flag()) })
		if ruled && req.Keep == (api.Keep{}) {
			return usageError("those rules keep nothing, and a policy never drops everything: name the snapshots to forget instead")
		}
		req.Snapshots = args
		return simply(s, api.Forget, req, func(r api.ForgetResult) { c.printForget(r, req.DryRun) })
	})
	cmd.Flags().BoolVarP(&req.DryRun, "dry-run", "n", false, "show what would be kept and forgotten")
	addOptionFlags(cmd.Flags(), keepRules())
	return cmd
}

func (c *cli) printForget(r api.ForgetResult, dryRun bool) {
	if c.quiet {
		return
	}
	if len(r.Kept) > 0 {
		c.say("Keeping %s:", plural(len(r.Kept), "snapshot"))
		printSnapshots(r.Kept)
		c.say("")
	}
	if len(r.Forgotten) == 0 {
		c.say("Nothing to forget.")
	} else {
		c.say("%s %s:", map[bool]string{false: "Forgot", true: "Would forget"}[dryRun], plural(len(r.Forgotten), "snapshot"))
		printSnapshots(r.Forgotten)
	}
	if r.Released.Chunks > 0 {
		c.say("%s is freed when the undo window has passed. Until then, `kith undelete` takes this back.", size(r.Released.Bytes))
	}
}

func undeleteCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "undelete [SNAPSHOT...]", Short: "Take back forgotten snapshots, within the undo window",
		Long:              "Bring back the named snapshots, or all forgotten ones that are still whole, whichever of your\ndevices made or forgot them. This device then keeps them.",
		Example:           "  kith undelete\n  kith undelete 3fa85f64",
		ValidArgsFunction: completing(c, -1, api.Snapshots, api.SnapshotsRequest{Forgotten: true}, snapshotChoice),
		RunE: c.connected(lengthy, func(s session, args []string) error {
			result, err := call(s, api.Undelete, api.UndeleteRequest{Snapshots: args})
			if err == nil {
				err = show(c, result, func(r api.UndeleteResult) {
					c.say("Undeleted %s:", plural(len(r.Undeleted), "snapshot"))
					if !c.quiet {
						printSnapshots(r.Undeleted)
					}
					if r.Gone > 0 {
						c.say("Too little is left of %s.", plural(r.Gone, "other"))
					}
				})
			}
			if err != nil {
				return err
			}
			return c.sayCopies(result.PushResult)
		}),
	}
}
