package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func snapshotsCommand(c *cli) *cobra.Command {
	var req api.SnapshotsRequest
	cmd := &cobra.Command{
		Use: "snapshots", Short: "List the snapshots of all your devices, oldest first", Args: takes(0, 0),
		Example: "  kith snapshots\n  kith snapshots --forgotten",
		RunE: c.connected(brief, func(s session, _ []string) error {
			return simply(s, api.Snapshots, req, func(all []api.Snapshot) {
				if len(all) == 0 {
					c.say("There are no such snapshots.")
				}
				printSnapshots(all)
			})
		}),
	}
	cmd.Flags().BoolVar(&req.Forgotten, "forgotten", false, "list those that were forgotten instead")
	return cmd
}

func printSnapshots(all []api.Snapshot) {
	if len(all) == 0 {
		return
	}
	rows := [][]string{{"ID", "TIME", "DEVICE", "FILES", "SIZE", "PATHS"}}
	for _, s := range all {
		notes := s.Reasons
		if s.Skipped > 0 {
			notes = append(notes, fmt.Sprintf("%d skipped", s.Skipped))
		}
		rows = append(rows, []string{short(s.ID), when(s.Time), s.Name.String(), fmt.Sprint(s.Files), size(s.Bytes), join(s.Paths), strings.Join(notes, ", ")})
	}
	table(rows...)
}
