package cli

import (
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/backup/exclude"
)

func restoreCommand(c *cli) *cobra.Command {
	var req api.RestoreRequest
	var target string
	var include, paths []string
	cmd := &cobra.Command{
		Use: "restore SNAPSHOT --target DIR", Short: "Restore a snapshot, or a part of it", Args: takes(1, 1),
		Long: `Restore a snapshot, given by its ID, the start of that, or latest. Each source lands at
DIR/<its base name>. Nothing that differs is overwritten without --overwrite, and running
it again resumes. Exit code 3 means that some files could not be restored.`,
		Example: `  kith restore latest --target ~/restored
  kith restore 3fa85f64 --target /tmp/old --include '*.jpg'
  kith restore latest --in-place --path Documents/thesis.odt --overwrite`,
		ValidArgsFunction: c.completeSnapshots(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if (target == "") != req.InPlace {
				return usageError("say where to restore to: give either --target DIR or --in-place")
			}
			if target != "" {
				whole, err := absolute(target)
				if err != nil {
					return err
				}
				req.Target = whole[0]
			}
			if slices.Contains(paths, "") { // It would stand for the whole snapshot.
				return usageError("a --path is empty")
			}
			if _, err := exclude.New(include...); err != nil {
				return usageError("--include: %w", err)
			}
			for i, path := range paths {
				paths[i] = filepath.ToSlash(path)
			}
			req.Snapshot, req.Include, req.Paths = args[0], api.Texts(include), api.Texts(paths)
			return c.with(cmd.Context(), lengthy, func(s session) error { return s.runRestore(req) })
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&target, "target", "t", "", "the `folder` to restore into")
	flags.BoolVar(&req.InPlace, "in-place", false, "restore to where the files came from")
	flags.StringArrayVarP(&include, "include", "i", nil, "restore only what matches a gitignore `pattern`")
	flags.StringArrayVar(&paths, "path", nil, "restore only this exact `path`, as kith ls shows it")
	flags.BoolVar(&req.Overwrite, "overwrite", false, "replace files that differ")
	flags.BoolVarP(&req.DryRun, "dry-run", "n", false, "list what would be written, and write nothing")
	flags.BoolVar(&req.Wait, "wait", false, "wait for hosts that are away")
	_ = cmd.MarkFlagDirname("target")
	return cmd
}

func (s session) runRestore(req api.RestoreRequest) error {
	result, err := call(s, api.Restore, req)
	if err != nil {
		return err
	}
	err = show(s.cli, result, func(r api.RestoreResult) {
		verb, where := map[bool]string{false: "Restored", true: "Would restore"}[req.DryRun], "to "+req.Target.String()
		if req.InPlace {
			where = "in place"
		}
		s.say("%s %s (%s) from snapshot %s %s.", verb, plural(r.Files, "file"), size(r.Bytes), short(r.Snapshot), where)
		if r.Present > 0 {
			s.say("Of those, %d were there already.", r.Present)
		}
	})
	if err != nil || result.Failed == 0 {
		return err
	}
	complainOf("not restored:", result.Problems, result.Failed)
	if len(result.WaitingFor) > 0 {
		complain("these hosts are away: %s. Run it again when they are back, or add --wait", join(result.WaitingFor))
	} else if result.Failed > result.Differing {
		complain("an earlier snapshot may have them: see `kith history PATH`")
	}
	return outcome(exitSomeFiles)
}
