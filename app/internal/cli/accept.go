package cli

import (
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func acceptCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "accept [PATH...]", Short: "Say that a sudden change, or a folder that is gone, is as you want it",
		Long: `When a backup finds a disk no longer mounted, or most of a folder gone or rewritten, kith says so
and keeps the snapshot from before for 30 days. If that was meant, this ends the warning, and
lets retention drop that snapshot. It also accepts a folder that never had files, and one of a
retired device that nothing backs up any more. With no path, it accepts all that kith status names.

For a folder that was taken over and is not restored yet, it ends the wait. If the folder has
files here, they are backed up as they are; if not, it is no longer configured. Its old snapshots stay.`,
		Example: "  kith accept ~/Videos\n  kith accept",
		RunE:    c.connected(brief, session.runAccept),
	}
}

func (s session) runAccept(args []string) error {
	paths, err := absolute(args...)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(args, func(arg string) bool { return !filepath.IsAbs(arg) }) {
		// A stream's name, or a path from another operating system, is meant as it is written.
		status, err := call(s, api.GetStatus, api.None{})
		if err != nil {
			return err
		}
		for i, arg := range api.Texts(args) {
			if slices.ContainsFunc(status.Reasons, func(r api.Reason) bool { return r.Path == arg }) {
				paths[i] = arg
			}
		}
	}
	return simply(s, api.Accept, api.AcceptRequest{Paths: paths}, func(r api.AcceptResult) {
		if len(r.Accepted) == 0 {
			s.say("Nothing waits to be accepted.")
		}
		for _, reason := range r.Accepted {
			s.say("Accepted %s as it is.", reason.Path)
		}
	})
}
