package shell

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"fyne.io/fyne/v2"

	"kith/app"
	"kith/ui/internal/instance"
	"kith/ui/internal/look"
)

// attachWithin is how long the window waits for the service before it opens anyway.
const attachWithin = 300 * time.Millisecond

// Run runs the desktop app until it is told to quit. If the home has a window
// already, it raises that one instead, unless hidden is set.
func Run(newApp func() fyne.App, home string, hidden bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), attachWithin)
	client, err := app.Open(ctx, app.Options{Home: home, Serve: true, Log: slog.Default()})
	cancel()
	if client == nil { // Otherwise each call tries again, and the window shows why it fails.
		return err
	}
	only, err := instance.Become(client.Home(), !hidden)
	if errors.Is(err, instance.ErrRunning) {
		return client.Close(context.Background())
	} else if errors.Is(err, instance.ErrSilent) {
		return errors.Join(err, client.Close(context.Background()))
	}

	a := newApp()
	if !trayCanStart() {
		a = struct{ fyne.App }{a} // The wrapper hides desktop.App's methods, so no tray is made.
	}
	a.Settings().SetTheme(look.Theme())
	s := newShell(a, client, client.Home())
	if only != nil { // A home that cannot be locked cannot be served either, and the window says so.
		defer only.Close()
		only.OnKnock(func() { s.env.Link.Post(s.raise) })
	}
	if !hidden {
		s.window.Show()
	}
	a.Run()
	s.env.Link.Close()
	return client.Close(context.Background())
}
