package cli

import (
	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/mount"
)

func mountCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "mount DIR", Short: "Show all snapshots as a read-only folder, until interrupted", Args: takes(1, 1),
		Long: `Mount the snapshots on an empty folder, through FUSE, until interrupted or unmounted. It has a
folder for each snapshot, named by its time and ID, and a link called latest. Its
CACHEDIR.TAG keeps it out of a backup of the folder above.
Without a daemon, backups from other commands wait until it ends.`,
		Example: "  kith mount ~/snapshots",
		RunE: c.connected(lengthy, func(s session, args []string) error {
			dir, err := absolute(args[0])
			if err != nil {
				return err
			}
			return mount.Serve(s.ctx, s.client, string(dir[0]), func() {
				_ = show(c, map[string]api.Text{"mounted": dir[0]}, func(map[string]api.Text) {
					c.say("The snapshots are in %s. Press Ctrl-C to unmount.", dir[0])
				})
			}, func(err error) { complain("warning: %s", api.Text(err.Error())) })
		}),
	}
}
