package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/home"
)

// completeWithin is how long a shell may be kept waiting.
const completeWithin = 3 * time.Second

// completing offers, for the first few arguments, what a call returns.
func completing[Q, T any](c *cli, positions int, m api.Method[Q, []T], request Q, choice func(T) cobra.Completion) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (choices []cobra.Completion, _ cobra.ShellCompDirective) {
		if positions >= 0 && len(args) >= positions {
			return nil, cobra.ShellCompDirectiveDefault
		}
		if dir, err := home.Find(c.home); err != nil || !device.IsSetUp(dir) { // Completion must not create a home.
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), completeWithin)
		defer cancel()
		_ = c.with(ctx, brief, func(s session) error {
			items, err := m.Call(ctx, s.client, request)
			for _, item := range items {
				choices = append(choices, choice(item))
			}
			return err
		})
		return choices, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}

func snapshotChoice(s api.Snapshot) cobra.Completion {
	return cobra.CompletionWithDesc(short(s.ID), when(s.Time)+" "+join(s.Paths))
}

func (c *cli) completeSnapshots(positions int) cobra.CompletionFunc {
	listed := completing(c, positions, api.Snapshots, api.SnapshotsRequest{}, snapshotChoice)
	return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		choices, directive := listed(cmd, args, typed)
		if len(choices) > 0 {
			choices = append(choices, "latest")
		}
		return choices, directive
	}
}

// completeMembers offers IDs, since a name is another member's text and the shell would run it.
func (c *cli) completeMembers() cobra.CompletionFunc {
	return completing(c, 1, api.ListMembers, api.None{}, func(m api.Member) cobra.Completion {
		return cobra.CompletionWithDesc(short(m.Device), m.Standing)
	})
}
