package supervisor

import (
	"context"
	"fmt"
	"time"
)

// patience is how long a service may take to start or stop.
const patience = 90 * time.Second

// waitUntil polls a manager that answers before it has acted.
func waitUntil(ctx context.Context, what string, done func() bool) error {
	for start := time.Now(); !done(); {
		if time.Since(start) > patience {
			return fmt.Errorf("the service has not %s after %s: see `kith service status`, and try again", what, patience)
		}
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return ctx.Err()
}
