package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/backup/exclude"
)

type backupFlags struct {
	api.BackupRequest
	exclude, excludeFiles []string
	stdin                 bool
	stdinName             string
}

func backupCommand(c *cli) *cobra.Command {
	var f backupFlags
	cmd := &cobra.Command{
		Use: "backup [PATH...]", Short: "Take a snapshot and send it to the hosts",
		Long: `Take a snapshot of the paths, and send the hosts whatever they lack. With no path, back up
the configured folders and apply their retention. On a new machine, it first runs init.

A .kithignore file has patterns for its folder, by gitignore's rules, and a folder with a
CACHEDIR.TAG is left out. Exit code 3 means that some files could not be read, or that a
disk is no longer mounted, and 4 that the snapshot is saved but short of its copies.`,
		Example: `  kith backup ~/Pictures ~/Documents
  kith backup --quiet                      # from cron: the configured folders
  kith backup ~/code --exclude node_modules --exclude '*.o'
  pg_dump shop | kith backup --stdin --stdin-filename shop.sql`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.complete(args, cmd.Flags().Changed("stdin-filename")); err != nil {
				return err
			}
			return c.inTurn(cmd.Context(), f.BackupRequest, func(begin func()) error {
				return c.with(cmd.Context(), lengthy, func(s session) error { return s.runBackup(f.BackupRequest, begin) })
			})
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&f.Unshared, "unshared", false, "seal under your own secret, so that no member can tell whether you have a file that they have")
	flags.BoolVar(&f.NoWait, "no-wait", false, "return once the snapshot is on this machine")
	flags.StringArrayVarP(&f.exclude, "exclude", "e", nil, "leave out what matches a gitignore `pattern`")
	flags.StringArrayVar(&f.excludeFiles, "exclude-file", nil, "read such patterns from a `file`")
	flags.BoolVarP(&f.OneFileSystem, "one-file-system", "x", false, "do not enter other file systems")
	flags.BoolVar(&f.AllowEmpty, "allow-empty", false, "accept a path that is missing, or empty where it had files")
	flags.BoolVarP(&f.DryRun, "dry-run", "n", false, "list what would be read, and store nothing")
	flags.BoolVar(&f.stdin, "stdin", false, "back up standard input as one file")
	flags.StringVar(&f.stdinName, "stdin-filename", "stdin", "the `name` of that file")
	return cmd
}

func (f *backupFlags) complete(args []string, named bool) (err error) {
	switch {
	case f.stdin && len(args) > 0:
		return usageError("--stdin takes no path: name its file with --stdin-filename")
	case named && !f.stdin, f.stdinName == "":
		return usageError("--stdin-filename gives a name to --stdin")
	case strings.Contains(f.stdinName, "/"):
		return usageError("--stdin-filename takes a plain name, such as dump.sql")
	case f.stdin:
		f.StreamName = api.Text(f.stdinName)
	}
	if f.Paths, err = absolute(args...); err != nil {
		return err
	}
	for _, path := range f.Paths { // Check first, so that a mistyped path does not set up a new owner.
		if _, err := os.Stat(string(path)); errors.Is(err, fs.ErrNotExist) && !f.AllowEmpty {
			return fmt.Errorf("%s does not exist: check the path, or mount its disk; --allow-empty backs up without it", string(path))
		}
	}
	for _, path := range f.excludeFiles {
		patterns, err := exclude.ReadFile(path)
		if err != nil {
			return err
		}
		f.Exclude = append(f.Exclude, api.Texts(patterns)...)
	}
	if _, err := exclude.New(f.exclude...); err != nil {
		return usageError("--exclude: %w", err)
	}
	f.Exclude = append(f.Exclude, api.Texts(f.exclude)...)
	return nil
}

// inTurn keeps runs from cron from piling up behind a slow one. One runs, one waits
// and then covers all that has changed, and any more have nothing to add. A run
// that was asked for anything special, or for its result, always waits.
func (c *cli) inTurn(ctx context.Context, req api.BackupRequest, run func(begin func()) error) error {
	plain := len(req.Paths)+len(req.Exclude) == 0 && req.StreamName == "" &&
		!slices.Contains([]bool{req.Unshared, req.OneFileSystem, req.AllowEmpty, req.DryRun, req.NoWait, c.json}, true)
	if !plain {
		return run(func() {})
	}
	dir, err := home.Find(c.home)
	if err != nil {
		return err
	}
	stopWaiting, err := dir.TryLock("backup-next")
	if err != nil {
		return err
	}
	// The lock file's modification time says when the running backup began.
	running := dir.Path("run", "backup.lock")
	if stopWaiting == nil {
		if info, err := os.Stat(running); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
			return fmt.Errorf("a backup has been running since %s, and another is waiting: see `kith status`", when(info.ModTime()))
		}
		c.say("Another backup of the configured folders is about to start, so this one is not needed.")
		return nil
	}
	defer stopWaiting()
	unlock, err := dir.Lock(ctx, "backup")
	if err != nil {
		return err
	}
	defer unlock()
	_ = os.Chtimes(running, time.Now(), time.Now())
	return run(stopWaiting)
}

func (s session) runBackup(req api.BackupRequest, begin func()) error {
	if len(req.Paths) == 0 && req.StreamName == "" {
		if folders, err := call(s, api.ListFolders, api.None{}); err != nil {
			return err
		} else if len(folders) == 0 {
			return usageError("there is nothing to back up: name a folder, or configure one with `kith folder add`")
		}
	}
	setup, err := call(s, api.Init, api.InitRequest{IfNeeded: true})
	if err != nil {
		return err
	}
	s.greet(setup.Phrase)
	var options []api.Option
	if req.StreamName != "" {
		options = append(options, api.WithStream(os.Stdin))
	}
	begin()
	result, err := call(s, api.Backup, req, options...)
	if err != nil {
		return err
	}
	result.Phrase = setup.Phrase
	if err := show(s.cli, result, func(r api.BackupResult) { s.sayBackup(r, req.DryRun) }); err != nil {
		return err
	}
	complainOf("skipped", result.Problems, result.Skipped)
	complainOf("not backed up:", result.FailedFolders, len(result.FailedFolders))
	result.Short = result.Short && !req.NoWait
	if !req.DryRun {
		err = s.sayCopies(result.PushResult)
	}
	switch {
	case len(result.FailedFolders) > 0:
		return outcome(exitFailed)
	case result.Skipped > 0, slices.ContainsFunc(result.Reasons, func(r api.Reason) bool { return r.Code == api.ReasonDiskUnmounted }):
		return outcome(exitSomeFiles)
	}
	return err
}

// greet shows a new owner's phrase, but not where cron would mail it.
func (s session) greet(phrase string) {
	switch {
	case phrase == "" || s.json:
	case s.quiet:
		complain("this is a new home: write down its recovery phrase, from `kith phrase`")
	default:
		printPhrase(os.Stdout, phrase)
		fmt.Println()
	}
}

func (c *cli) sayBackup(r api.BackupResult, dryRun bool) {
	if dryRun {
		c.say("Would back up %s (%s), of which %s (%s) are new or changed.", plural(r.Files, "file"), size(r.Bytes), plural(r.ReadFiles, "file"), size(r.ReadBytes))
		return
	}
	ids := make([]api.Text, len(r.Snapshots))
	for i, id := range r.Snapshots {
		ids[i] = api.Text(short(id))
	}
	c.say("Snapshot %s: %s, %s. Added %s, sent %s.", join(ids), plural(r.Files, "file"), size(r.Bytes), size(r.AddedBytes), size(r.SentBytes))
	if r.Forgotten > 0 {
		c.say("Retention forgot %s.", plural(r.Forgotten, "old snapshot"))
	}
}
