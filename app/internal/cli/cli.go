// Package cli is the kith command. Each command is a few calls of the local API
// and the printing of their results.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"kith/app"
	"kith/app/api"
	"kith/app/internal/cause"
)

// Exit codes.
const (
	exitOK          = 0
	exitFailed      = 1
	exitUsage       = 2
	exitSomeFiles   = 3
	exitShort       = 4
	exitInterrupted = 130
)

// An outcome is an exit code for a command that has printed its result and said why.
type outcome int

func (o outcome) Error() string { return fmt.Sprint("exit code ", int(o)) }

func usageError(format string, args ...any) error { return api.Errorf(api.BadRequest, format, args...) }

// A cli is one run of the command.
type cli struct {
	home        string
	json, quiet bool
	// began is set once the command line has been understood.
	began    bool
	progress *progress
	// printed is set once standard output has its JSON value, or the start of it.
	printed bool
}

// Main runs the command with these arguments, and returns its exit code.
func Main(args []string) int {
	tuneCollector()
	hideLibraryLogs()
	ctx, stop := untilSignal()
	defer stop()
	c := new(cli)
	c.progress = newProgress(c)
	root := c.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	c.progress.end()
	c.json = c.json || !c.began && (slices.Contains(args, "--json") || slices.Contains(args, "--json=true"))
	return c.exit(ctx, cmd, err)
}

// exit is the one place where errors become exit codes.
func (c *cli) exit(ctx context.Context, cmd *cobra.Command, err error) int {
	if err == nil {
		return exitOK
	}
	if o, ok := errors.AsType[outcome](err); ok {
		return int(o)
	}
	failure, code := api.Error{Code: api.CodeOf(err), Message: api.Text(err.Error()), Cause: cause.Of(err)}, exitFailed
	switch {
	case ctx.Err() != nil || failure.Code == api.Interrupted:
		failure, code = api.Error{Code: api.Interrupted, Message: "interrupted; run it again to resume"}, exitInterrupted
		failure.Cause = &api.Reason{Code: api.ReasonInterrupted, Text: failure.Message}
	case !c.began: // Cobra's messages have several lines.
		failure, code = api.Error{Code: api.BadRequest, Message: api.Text(strings.Join(strings.Fields(err.Error()), " "))}, exitUsage
	case failure.Code == api.BadRequest:
		code = exitUsage
	}
	fmt.Fprintf(os.Stderr, "kith: %s\n", failure.Message)
	if code == exitUsage {
		fmt.Fprintf(os.Stderr, "See `%s --help`.\n", cmd.CommandPath())
	}
	if c.json && !c.printed {
		_ = printJSON(c, map[string]api.Error{"error": failure})
	}
	return code
}

func (c *cli) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "kith",
		Short: "Back up to the spare disks of people you trust",
		Long: `kith backs up to the spare disks of people you trust, with no server and no account.

Exit codes: 0 done; 1 failed; 2 wrong usage; 3 done, but some files could not be
read or restored; 4 saved, but short of its copies; 130 interrupted.`,
		Example: `  kith demo                    # the whole story, on this machine
  kith backup ~/Pictures       # a first backup
  kith join kith1-…            # give it copies on a friend's swarm
  kith status                  # am I safe?`,
		Version:          app.Version(),
		SilenceErrors:    true,
		SilenceUsage:     true,
		PersistentPreRun: func(*cobra.Command, []string) { c.began = true },
	}
	flags := root.PersistentFlags()
	flags.StringVar(&c.home, "home", "", "kith's own `folder` (default $KITH_HOME, or the per-user data folder)")
	flags.BoolVar(&c.json, "json", false, "print the result as one JSON value")
	flags.BoolVarP(&c.quiet, "quiet", "q", false, "print only problems, and what was asked for")
	_ = root.MarkPersistentFlagDirname("home")
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Getting started", []*cobra.Command{demoCommand(c), initCommand(c), joinCommand(c), recoverCommand(c),
			phraseCommand(c), kitCommand(c), serveCommand(c), serviceCommand(c)}},
		{"Backing up", []*cobra.Command{backupCommand(c), folderCommand(c), statusCommand(c),
			activityCommand(c), pauseCommand(c), resumeCommand(c)}},
		{"Getting files back", []*cobra.Command{snapshotsCommand(c), restoreCommand(c), lsCommand(c), findCommand(c),
			historyCommand(c), diffCommand(c), dumpCommand(c), mountCommand(c)}},
		{"Looking after backups", []*cobra.Command{drillCommand(c), checkCommand(c), repairCommand(c),
			acceptCommand(c), forgetCommand(c), undeleteCommand(c)}},
		{"The swarm", []*cobra.Command{inviteCommand(c), addressCommand(c), memberCommand(c), doctorCommand(c), connectCommand(c),
			leaveCommand(c), electCommand(c), simulateCommand(c)}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	root.AddCommand(configCommand(c), versionCommand(c), manualCommand())
	// For a shell that it does not know, cobra would print its help in place of a script, and succeed.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = sayWhich
	}
	return root
}

// parent makes a command that only holds others.
func parent(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: sayWhich}
	for _, child := range children {
		cmd.Example += child.Example + "\n"
	}
	cmd.Example = strings.TrimRight(cmd.Example, "\n")
	cmd.AddCommand(children...)
	return cmd
}

func sayWhich(cmd *cobra.Command, _ []string) error {
	var names []string
	for _, child := range cmd.Commands() {
		if child.IsAvailableCommand() {
			names = append(names, child.Name())
		}
	}
	return usageError("say which: %s", strings.Join(names, ", "))
}

// takes checks the number of a command's arguments. A most of -1 has no limit.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("usage: %s", strings.TrimSuffix(cmd.UseLine(), " [flags]"))
		}
		return nil
	}
}

// A pace says whether a command may share another that is running.
type pace bool

const (
	brief   pace = true
	lengthy pace = false
)

// A session is a command's connection to the service.
type session struct {
	*cli
	ctx    context.Context
	client *app.Client
}

// connected makes a command's RunE.
func (c *cli) connected(p pace, run func(s session, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		return c.with(cmd.Context(), p, func(s session) error { return run(s, args) })
	}
}

func (c *cli) with(ctx context.Context, p pace, run func(session) error) error {
	client, err := app.Open(ctx, app.Options{Home: c.home, Brief: bool(p), Log: debugLog(),
		Waiting: func() { c.progress.notice("waiting for another kith command to finish") }})
	if err != nil {
		return err
	}
	err = run(session{c, ctx, client})
	if closeErr := client.Close(ctx); err == nil {
		err = closeErr
	}
	return err
}

// call makes a call, and shows how it is going.
func call[Q, R any](s session, m api.Method[Q, R], request Q, options ...api.Option) (R, error) {
	defer s.progress.end()
	return m.Call(s.ctx, s.client, request, append(options, api.Watch(s.progress.show))...)
}

// simply makes a call and prints its result.
func simply[Q, R any](s session, m api.Method[Q, R], request Q, text func(R)) error {
	result, err := call(s, m, request)
	if err != nil {
		return err
	}
	return show(s.cli, result, text)
}

func versionCommand(c *cli) *cobra.Command {
	return &cobra.Command{Use: "version", Short: "Print the version", Example: "  kith version", Args: takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return show(c, map[string]string{"version": app.Version()}, func(map[string]string) { fmt.Println("kith", app.Version()) })
		}}
}
