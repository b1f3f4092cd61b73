package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"kith/app"
	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/schedule"
	"kith/app/internal/settings"
)

// debugLog lets KITH_DEBUG show what the service does inside any command.
func debugLog() *slog.Logger {
	if os.Getenv("KITH_DEBUG") == "" {
		return nil
	}
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// hideLibraryLogs keeps off the terminal what libraries print through package log,
// such as QUIC's advice on the size of UDP buffers.
func hideLibraryLogs() {
	if debugLog() == nil {
		log.SetOutput(io.Discard)
	}
}

func serveCommand(c *cli) *cobra.Command {
	var format, level string
	cmd := &cobra.Command{
		Use: "serve", Short: "Host, heal, elect and run schedules until stopped", Args: takes(0, 0),
		Long: `Run the daemon until SIGINT or SIGTERM. It keeps others' chunks, repairs and prunes copies,
backs up the configured folders on their schedules, and sends whatever is owed.
Other kith commands then work through it. It logs to standard error.`,
		Example: "  kith serve\n  kith serve --log-format json --log-level debug",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if c.quiet && !cmd.Flags().Changed("log-level") {
				level = "warn"
			}
			if c.json && !cmd.Flags().Changed("log-format") {
				format = "json"
			}
			log, err := newLog(format, level)
			if err != nil {
				return err
			}
			return c.runServe(cmd.Context(), log)
		},
	}
	cmd.Flags().StringVar(&format, "log-format", "text", "text (key=value) or json")
	cmd.Flags().StringVar(&level, "log-level", "info", "debug, info, warn or error")
	return cmd
}

func newLog(format, level string) (*slog.Logger, error) {
	var least slog.Level
	if least.UnmarshalText([]byte(level)) != nil {
		return nil, usageError("--log-level is debug, info, warn or error, not %q", level)
	}
	options := &slog.HandlerOptions{Level: least}
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return nil, usageError("--log-format is text or json, not %q", format)
}

func (c *cli) runServe(ctx context.Context, log *slog.Logger) (err error) {
	client, err := app.Open(ctx, app.Options{Home: c.home, Serve: true, Log: log,
		Waiting: func() { log.Info("waiting for another kith command to finish") }})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close(ctx)) }()
	if !client.Hosting() {
		other, err := api.Hello.Call(ctx, client, api.None{})
		return errors.Join(err, fmt.Errorf("kith is already serving %s, as process %d", client.Home(), other.PID))
	}
	if err := c.announce(ctx, client, log); err != nil && ctx.Err() == nil {
		return err
	}
	shrinkWhenIdle(ctx)
	log.Info("stopping")
	return nil
}

// announce prints who is serving, and lowers the priority if the settings say so.
func (c *cli) announce(ctx context.Context, client *app.Client, log *slog.Logger) error {
	if state, err := api.GetState.Call(ctx, client, api.None{}); err != nil {
		return err
	} else if !state.SetUp {
		return device.ErrNotSetUp
	}
	all, err := api.GetSettings.Call(ctx, client, api.None{})
	if err != nil {
		return err
	}
	for _, s := range all {
		if s.Key == "low_priority" && isTrue(s.Value) {
			if err := schedule.LowerPriority(); err != nil {
				log.Warn("could not lower the priority", "error", err)
			}
		}
	}
	if !c.json {
		return nil
	}
	status, err := api.GetStatus.Call(ctx, client, api.None{})
	if err != nil {
		return err
	}
	return printJSON(c, status)
}

func isTrue(value string) bool {
	on, _ := settings.ParseBool(value) // The service has checked it.
	return on
}
