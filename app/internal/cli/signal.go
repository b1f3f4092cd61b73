package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// untilSignal returns a context that ends when the process is asked to stop, or its
// terminal closes. A command then unmounts, runs its after commands and tidies up.
func untilSignal() (context.Context, context.CancelFunc) {
	ctx, stopHangUps := context.Background(), func() {}
	// If SIGHUP is ignored, as under nohup, leave it so. Otherwise keep catching it after the first, as
	// one terminal can hang up twice.
	if !signal.Ignored(syscall.SIGHUP) {
		ctx, stopHangUps = signal.NotifyContext(ctx, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second SIGINT or SIGTERM ends the process at once.
	return ctx, func() {
		stop()
		stopHangUps()
	}
}
