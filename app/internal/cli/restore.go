package cli

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/backup/exclude"
)

// restoreFlags are the flags of restore that are not yet as the request takes them.
type restoreFlags struct {
	api.RestoreRequest
	target, device string
	include, paths []string
	cancel         bool
}

func restoreCommand(c *cli) *cobra.Command {
	var f restoreFlags
	cmd := &cobra.Command{
		Use: "restore SNAPSHOT --target DIR", Short: "Restore a snapshot, a part of it, or everything",
		Long: `Restore a snapshot, given by its ID, the start of that, or latest. Each source lands at
DIR/<its base name>. Nothing that differs is overwritten without --overwrite, and running
it again resumes. Exit code 3 means that some files could not be restored.

--everything takes no SNAPSHOT, and gives the newest of every folder. With --in-place, what
was in the old machine's home folder goes to the same place in yours. A folder that was taken
over with ` + "`kith recover --replace DEVICE`" + ` is backed up again from where it is restored to.

--background leaves the restore to ` + "`kith serve`" + `, which takes what each host has whenever that
is on, also after a restart. It overwrites nothing that has changed since it was asked.`,
		Example: `  kith restore latest --target ~/restored
  kith restore 3fa85f64 --target /tmp/old --include '*.jpg'
  kith restore latest --in-place --path Documents/thesis.odt --overwrite
  kith restore --everything --in-place --background`,
		ValidArgsFunction: c.completeSnapshots(1),
		Args: func(cmd *cobra.Command, args []string) error {
			if f.Everything || f.cancel {
				return nil // They say themselves why they take no snapshot.
			}
			return takes(1, 1)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if f.cancel {
				if len(args) > 0 || f.Everything || f.InPlace || f.target != "" || f.DryRun {
					return usageError("--cancel ends all the restores that are left to the daemon, and takes nothing else")
				}
				return c.with(cmd.Context(), brief, session.cancelRestores)
			}
			if err := f.complete(args); err != nil {
				return err
			}
			return c.with(cmd.Context(), lengthy, func(s session) error { return s.runRestore(f.RestoreRequest) })
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.target, "target", "t", "", "the `folder` to restore into")
	flags.BoolVar(&f.InPlace, "in-place", false, "restore to where the files came from")
	flags.BoolVar(&f.Everything, "everything", false, "restore the newest snapshot of every folder")
	flags.StringVar(&f.device, "device", "", "with --everything, only the folders of this `device` of yours")
	flags.StringArrayVarP(&f.include, "include", "i", nil, "restore only what matches a gitignore `pattern`")
	flags.StringArrayVar(&f.paths, "path", nil, "restore only this exact `path`, as kith ls shows it")
	flags.BoolVar(&f.Overwrite, "overwrite", false, "replace files that differ")
	flags.BoolVarP(&f.DryRun, "dry-run", "n", false, "list what would be written, and write nothing")
	flags.BoolVar(&f.Wait, "wait", false, "wait for hosts that are away")
	flags.BoolVar(&f.Background, "background", false, "leave it to the daemon; kith status shows how far it is")
	flags.BoolVar(&f.cancel, "cancel", false, "end the restores that are left to the daemon")
	_ = cmd.MarkFlagDirname("target")
	return cmd
}

func (f *restoreFlags) complete(args []string) error {
	switch {
	case (f.target == "") != f.InPlace:
		return usageError("say where to restore to: give either --target DIR or --in-place")
	case f.Everything && len(args) > 0:
		return usageError("--everything restores the newest snapshot of every folder, so it takes no SNAPSHOT")
	case slices.Contains(f.paths, ""): // It would stand for the whole snapshot.
		return usageError("a --path is empty")
	case len(args) > 0:
		f.Snapshot = args[0]
	}
	if f.target != "" {
		whole, err := absolute(f.target)
		if err != nil {
			return err
		}
		f.Target = whole[0]
	}
	if _, err := exclude.New(f.include...); err != nil {
		return usageError("--include: %w", err)
	}
	for _, path := range f.paths {
		f.Paths = append(f.Paths, api.Text(filepath.ToSlash(path)))
	}
	f.Include, f.Device = api.Texts(f.include), api.Text(f.device)
	return nil
}

func (s session) runRestore(req api.RestoreRequest) error {
	result, err := call(s, api.Restore, req)
	if err != nil {
		return err
	}
	if err := show(s.cli, result, func(r api.RestoreResult) { s.sayRestored(req, r) }); err != nil || result.Failed == 0 {
		return err
	}
	complainOf("not restored:", result.Problems, result.Failed)
	if len(result.WaitingFor) > 0 {
		complain("these hosts are away: %s. Run it again when they are back, or add --wait, or --background to leave it to `kith serve`", join(result.WaitingFor))
	} else if result.Failed > result.Differing {
		complain("an earlier snapshot may have them: see `kith history PATH`")
	}
	return outcome(exitSomeFiles)
}

func (c *cli) sayRestored(req api.RestoreRequest, r api.RestoreResult) {
	verb, where := map[bool]string{false: "Restored", true: "Would restore"}[req.DryRun], "to "+req.Target.String()
	if req.InPlace {
		where = "in place"
	}
	switch {
	case r.Background:
		c.say("The restore is left to the daemon. `kith status` shows how far it is.")
	case req.Everything:
		c.sayFolders(r.Folders)
		c.say("%s %s (%s) in %s.", verb, plural(r.Files, "file"), size(r.Bytes), plural(len(r.Folders), "folder"))
	default:
		c.say("%s %s (%s) from snapshot %s %s.", verb, plural(r.Files, "file"), size(r.Bytes), short(r.Snapshot), where)
	}
	if r.Present > 0 {
		c.say("Of those, %d were there already.", r.Present)
	}
}

func (c *cli) sayFolders(folders []api.RestoredFolder) {
	if c.quiet {
		return
	}
	rows := [][]string{{"FOLDER", "SNAPSHOT", "FILES", "SIZE", ""}}
	for _, f := range folders {
		note := map[bool]string{true: "backed up from here on"}[f.Resumed]
		if !f.Complete {
			note = "not whole"
		}
		rows = append(rows, []string{f.Target.String(), short(f.Snapshot), humanize.Comma(f.Files), size(f.Bytes), note})
	}
	table(rows...)
}

func (s session) cancelRestores() error {
	return simply(s, api.CancelRestores, api.None{}, func(ended []api.BackgroundRestore) {
		if len(ended) == 0 {
			s.say("No restore is left to the daemon.")
		} else {
			s.say("Ended %s. The files that have come back stay.", plural(len(ended), "restore"))
		}
	})
}

// describeRestore says in one line how far a restore that was left to the daemon has come.
func describeRestore(job api.BackgroundRestore) string {
	what, r := "snapshot "+short(job.Request.Snapshot), job.Result
	if job.Request.Everything {
		what = "everything"
	}
	done, total, state := r.Bytes, r.TotalBytes, "not begun"
	switch {
	case job.Progress != nil:
		done, total, state = max(job.Progress.Bytes, r.Bytes), job.Progress.TotalBytes, "running"
	case job.Ended:
		state = "ended"
	case job.Failure != nil:
		state = "stopped for now"
	case len(r.WaitingFor) > 0:
		state = "waiting for " + join(r.WaitingFor)
	}
	if total == 0 {
		return fmt.Sprintf("%s: %s, %s", what, size(done), state)
	}
	return fmt.Sprintf("%s: %s of %s, %s", what, size(done), size(total), state)
}
