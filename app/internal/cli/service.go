package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/home"
	"kith/app/internal/supervisor"
)

func serviceCommand(c *cli) *cobra.Command {
	cmd := parent("service", "Have the system keep kith serve running",
		&cobra.Command{
			Use: "install", Short: "Start kith serve now, and whenever the system starts", Args: takes(0, 0),
			Long: `Have systemd, launchd or Windows run ` + "`kith serve`" + ` on this home, and restart it if it fails.
An ordinary user gets a service of their own, and root the system's. On Windows it needs an
administrator. Run it again to restart the service, or after moving the program.`,
			Example: "  kith service install\n  sudo kith service install --home /srv/kith", RunE: supervised(c.installService),
		},
		&cobra.Command{
			Use: "uninstall", Short: "Stop the service and remove it; the home stays", Args: takes(0, 0),
			Example: "  kith service uninstall", RunE: supervised(c.uninstallService),
		},
		&cobra.Command{
			Use: "status", Short: "Say whether the service is installed and running", Args: takes(0, 0),
			Example: "  kith service status", RunE: supervised(c.serviceStatus),
		})
	cmd.AddCommand(&cobra.Command{
		Use: "run", Short: "Be the Windows service", Args: takes(0, 0), Hidden: true,
		RunE: func(*cobra.Command, []string) error {
			return supervisor.Run(func(ctx context.Context, dir home.Dir, log io.Writer) error {
				c.home = string(dir)
				return c.runServe(ctx, slog.New(slog.NewTextHandler(log, nil)))
			})
		},
	})
	return cmd
}

func supervised(run func(context.Context, supervisor.Supervisor) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		s, err := supervisor.Find()
		if err != nil {
			return err
		}
		return run(cmd.Context(), s)
	}
}

func (c *cli) installService(ctx context.Context, s supervisor.Supervisor) error {
	dir, err := home.Find(c.home)
	if err != nil {
		return err
	}
	if !device.IsSetUp(dir) { // The service would only fail, again and again.
		return fmt.Errorf("%s: %w", dir, device.ErrNotSetUp)
	}
	before, err := s.Status(ctx)
	if err != nil {
		return err
	}
	var other api.Host
	err = c.with(ctx, brief, func(s session) (err error) { // This also finds settings that are wrong.
		other, err = call(s, api.Hello, api.None{})
		return err
	})
	if err != nil {
		return err
	}
	status, err := s.Install(ctx, dir)
	if err != nil {
		return err
	}
	if other.Serving && !before.Running {
		complain("warning: process %d is serving this home already; the service takes over once that ends", other.PID)
	}
	return show(c, status, func(status supervisor.Status) {
		if !c.quiet {
			printService(status)
		}
	})
}

func (c *cli) uninstallService(ctx context.Context, s supervisor.Supervisor) error {
	removed, status, err := s.Uninstall(ctx)
	if err != nil {
		return err
	}
	return show(c, status, func(supervisor.Status) {
		if removed {
			c.say("Stopped the service and removed it. The home and its backups are still there.")
		} else {
			c.say("The service is not installed.")
		}
	})
}

func (c *cli) serviceStatus(ctx context.Context, s supervisor.Supervisor) error {
	status, err := s.Status(ctx)
	if err != nil {
		return err
	}
	return show(c, status, printService)
}

func printService(status supervisor.Status) {
	switch {
	case !status.Installed:
		fmt.Println("The service is not installed. `kith service install` does that.")
		return
	case status.Running:
		fmt.Println("The service is installed, and running.")
	default:
		fmt.Println("The service is installed, but not running. Its log says why; `kith service install` starts it again.")
	}
	if status.Advice != "" {
		fmt.Println(status.Advice)
	}
	rows := [][]string{{"home", status.Home.String()}, {"log", status.Logs.String()}}
	if status.File != "" {
		rows = append(rows, []string{"file", status.File.String()})
	}
	fmt.Println()
	table(rows...)
}
