package cli

import (
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"kith/app/internal/demo"
)

func demoCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "demo [PATH]", Short: "Back up, prune, lose machines and recover, all on this machine", Args: takes(0, 1),
		Long: `Run a real swarm on loopback, in a temporary folder, and tell what happens. It backs up PATH,
which it only reads, or else some files that it makes. It needs about nine times their size.`,
		Example: "  kith demo\n  kith demo ~/Pictures/holiday",
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := absolute(args...)
			if err != nil {
				return err
			}
			source, story := "", io.Writer(os.Stdout)
			if len(paths) > 0 {
				source = string(paths[0])
			}
			if c.quiet {
				story = io.Discard
			} else if c.json {
				story = os.Stderr
			}
			signal.Ignore(syscall.SIGPIPE) // Being killed by `| head` would leave the demo's files behind.
			figures, err := demo.Run(cmd.Context(), source, story)
			if err != nil {
				return err
			}
			return show(c, figures, func(demo.Figures) {})
		},
	}
}
