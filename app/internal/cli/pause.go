package cli

import (
	"github.com/spf13/cobra"

	"kith/app/api"
)

func pauseCommand(c *cli) *cobra.Command {
	var req api.PauseRequest
	cmd := &cobra.Command{
		Use: "pause", Short: "Hold back scheduled backups and sending", Args: takes(0, 0),
		Long:    "Stop and hold back the daemon's own backups and sending. Hosting goes on, and `kith backup` still works.",
		Example: "  kith pause\n  kith pause --for 2h",
		RunE: c.connected(brief, func(s session, _ []string) error {
			return simply(s, api.Pause, req, func(state api.State) {
				if state.PausedUntil.IsZero() {
					c.say("Paused until `kith resume`.")
				} else {
					c.say("Paused until %s.", when(state.PausedUntil))
				}
			})
		}),
	}
	cmd.Flags().StringVar(&req.For, "for", "", "resume by itself after this `duration`")
	return cmd
}

func resumeCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "resume", Short: "End a pause", Args: takes(0, 0), Example: "  kith resume",
		RunE: c.connected(brief, func(s session, _ []string) error {
			return simply(s, api.Resume, api.None{}, func(api.State) { c.say("Resumed.") })
		}),
	}
}
