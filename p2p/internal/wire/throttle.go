package wire

import (
	"context"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// A Throttle holds all of a device's streams to its bandwidth limits together.
// The zero value limits nothing.
type Throttle struct{ up, down direction }

// Set changes the limits, in bytes a second. Zero means none.
func (t *Throttle) Set(up, down int64) {
	t.up.set(up)
	t.down.set(down)
}

type direction struct{ limiter atomic.Pointer[rate.Limiter] }

func (d *direction) set(perSecond int64) {
	old := d.limiter.Load()
	switch {
	case perSecond <= 0:
		d.limiter.Store(nil)
	case old == nil || old.Limit() != rate.Limit(perSecond):
		// Steps of a twentieth of a second keep dozens of streams inside their patience.
		d.limiter.Store(rate.NewLimiter(rate.Limit(perSecond), int(min(max(perSecond/20, 256), 4*piece))))
	}
}

// step returns how many of n bytes may move at once.
func (d *direction) step(n int) int {
	if limiter := d.limiter.Load(); limiter != nil {
		return min(n, limiter.Burst())
	}
	return n
}

// admit waits until some of n bytes may move, and returns how many.
func (d *direction) admit(ctx context.Context, n int) (int, error) {
	limiter := d.limiter.Load()
	if limiter == nil {
		return n, nil
	}
	n = min(n, limiter.Burst())
	return n, limiter.WaitN(ctx, n)
}
