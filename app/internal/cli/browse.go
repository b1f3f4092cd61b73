package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func entryName(e api.Entry) string {
	switch e.Type {
	case "folder":
		return e.Path.String() + "/"
	case "link":
		return e.Path.String() + " -> " + e.Target.String()
	}
	return e.Path.String()
}

func printVersion(w io.Writer, e api.Entry) {
	fmt.Fprintf(w, "%s  %s  %8s  %s\n", short(e.Snapshot), when(e.SnapshotTime), size(e.Size), entryName(e))
}

func optional(args []string, i int) api.Text {
	if i < len(args) {
		return api.Text(args[i])
	}
	return ""
}

func lsCommand(c *cli) *cobra.Command {
	var long, shallow bool
	cmd := &cobra.Command{
		Use: "ls SNAPSHOT [PATH]", Short: "List what is in a snapshot", Args: takes(1, 2), ValidArgsFunction: c.completeSnapshots(1),
		Long:    "List all that is in a snapshot, or below a path: one as listed, or the whole path that it had on disk.",
		Example: "  kith ls latest\n  kith ls -l --shallow latest Pictures/2024",
		RunE: c.connected(brief, func(s session, args []string) error {
			_, err := stream(s, api.List, api.ListRequest{Snapshot: args[0], Path: optional(args, 1), Recursive: !shallow}, func(w io.Writer, e api.Entry) {
				if long {
					fmt.Fprintf(w, "%-11s %5d %5d %12d  %19s  ", e.Mode, e.UID, e.GID, e.Size, when(e.Modified))
					fmt.Fprintln(w, entryName(e))
				} else {
					fmt.Fprintln(w, e.Path)
				}
			})
			return err
		}),
	}
	cmd.Flags().BoolVarP(&long, "long", "l", false, "show modes, owners, sizes and times")
	cmd.Flags().BoolVar(&shallow, "shallow", false, "do not go into folders")
	return cmd
}

func findCommand(c *cli) *cobra.Command {
	var req api.FindRequest
	cmd := &cobra.Command{
		Use: "find PATTERN", Short: "Find files by name, in all snapshots", Args: takes(1, 1),
		Long: `List each version of the files that match, with the first snapshot that has it. A plain word
matches any name that contains it; a pattern with * ? [ or / must match to the name's end.
Case is ignored.`,
		Example: "  kith find invoice\n  kith find '2024/**/*.jpg' --snapshot latest",
		RunE: c.connected(brief, func(s session, args []string) error {
			req.Pattern = api.Text(args[0])
			n, err := stream(s, api.Find, req, printVersion)
			if n == 0 && err == nil {
				c.progress.notice("Nothing matches.")
			}
			return err
		}),
	}
	cmd.Flags().StringVarP(&req.Snapshot, "snapshot", "s", "", "look only in this `snapshot`")
	return cmd
}

func historyCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "history PATH", Short: "List the versions of a file", Args: takes(1, 1),
		Long:    "List a file's versions, oldest first, each with the first snapshot that has it. PATH is where the\nfile is or was on this machine, or its path as `kith ls` shows it.",
		Example: "  kith history ~/Documents/thesis.odt",
		RunE: c.connected(brief, func(s session, args []string) error {
			onDisk, err := absolute(args[0])
			if err != nil {
				return err
			}
			return simply(s, api.History, api.HistoryRequest{Path: api.Text(args[0]), OnDisk: onDisk[0]}, func(versions []api.Entry) {
				for _, version := range versions {
					printVersion(os.Stdout, version)
				}
			})
		}),
	}
}

func diffCommand(c *cli) *cobra.Command {
	var metadata bool
	cmd := &cobra.Command{
		Use: "diff SNAPSHOT SNAPSHOT", Short: "List what changed between two snapshots", Args: takes(2, 2), ValidArgsFunction: c.completeSnapshots(2),
		Long:    "List what was added (+), removed (-) or modified (M) from the first snapshot to the second.",
		Example: "  kith diff 3fa85f64 latest",
		RunE: c.connected(brief, func(s session, args []string) error {
			marks := map[string]string{"added": "+", "removed": "-", "modified": "M", "metadata": "U"}
			_, err := stream(s, api.Diff, api.DiffRequest{Before: args[0], After: args[1]}, func(w io.Writer, change api.Change) {
				if metadata || change.Change != "metadata" {
					fmt.Fprintln(w, marks[change.Change], change.Path)
				}
			})
			return err
		}),
	}
	cmd.Flags().BoolVar(&metadata, "metadata", false, "also list what changed only in mode, owner, time or attributes (U)")
	return cmd
}

func dumpCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "dump SNAPSHOT [PATH]", Short: "Write a file, or a folder as tar, to standard output", Args: takes(1, 2), ValidArgsFunction: c.completeSnapshots(1),
		Example: "  kith dump latest shop.sql | psql shop\n  kith dump latest Pictures/2024 > 2024.tar",
		RunE: c.connected(brief, func(s session, args []string) error {
			if c.json {
				return usageError("dump writes the file itself, so it has no --json")
			}
			req := api.DumpRequest{Snapshot: args[0], Path: optional(args, 1)}
			if isTerminal(os.Stdout) {
				entry, err := call(s, api.Stat, api.ListRequest{Snapshot: req.Snapshot, Path: req.Path})
				if err == nil && entry.Type != "file" {
					return errors.New("that would write a tar archive to the terminal: redirect it, as in > backup.tar")
				}
			}
			return api.Dump.Each(s.ctx, s.client, req, func(data []byte) error {
				_, err := os.Stdout.Write(data)
				return err
			}, api.Watch(c.progress.show))
		}),
	}
}
