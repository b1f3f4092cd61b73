package wire

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Hours is a limit that holds for part of each day, by the local clock.
type Hours struct {
	// From and To are times since midnight. If To comes first, the hours span midnight.
	From, To time.Duration
	Rate     int64 // Bytes a second, or zero for no limit.
}

func (h Hours) include(t time.Time) bool {
	hour, minute, second := t.Clock()
	now := time.Duration(hour*3600+minute*60+second) * time.Second
	if h.From < h.To {
		return h.From <= now && now < h.To
	}
	return h.From <= now || now < h.To
}

// A Throttle holds all of a device's streams to its bandwidth limits together.
// The zero value limits nothing.
type Throttle struct {
	link
	// lan has no limits. It takes the streams on the local network, if they are spared.
	lan       link
	sparesLAN atomic.Bool
}

// A link paces and counts the traffic in both directions.
type link struct{ up, down direction }

// SpareLAN says whether streams that stay on the local network are free of the limits.
func (t *Throttle) SpareLAN(spare bool) { t.sparesLAN.Store(spare) }

func (t *Throttle) linkFor(c *Conn) *link {
	if t.sparesLAN.Load() && c.OnLAN() {
		return &t.lan
	}
	return &t.link
}

// Set changes the limits, in bytes a second. Zero means none.
func (t *Throttle) Set(up, down int64) {
	t.up.change(func(d *direction) { d.usual = up })
	t.down.change(func(d *direction) { d.usual = down })
}

// SetHours gives other limits for parts of the day. The first that applies wins.
func (t *Throttle) SetHours(up, down []Hours) {
	t.up.change(func(d *direction) { d.hours = up })
	t.down.change(func(d *direction) { d.hours = down })
}

// Download returns the download limit that is in force, or zero if there is none.
func (t *Throttle) Download() int64 {
	if limiter := t.down.current(); limiter != nil {
		return int64(limiter.Limit())
	}
	return 0
}

// Moved returns the bytes that have been sent and received.
func (t *Throttle) Moved() (up, down int64) {
	return t.up.moved.Load() + t.lan.up.moved.Load(), t.down.moved.Load() + t.lan.down.moved.Load()
}

// Read reads once from r, and returns when the download limit allows for what it read.
func (t *link) Read(ctx context.Context, r io.Reader, buf []byte) (int, error) {
	if limiter := t.down.current(); limiter != nil {
		buf = buf[:min(len(buf), step(limiter))]
	}
	n, err := r.Read(buf)
	t.down.moved.Add(int64(n))
	for paid := 0; paid < n && err == nil; {
		var more int
		more, err = t.down.admit(ctx, n-paid)
		paid += more
	}
	return n, err
}

// Write writes all of data to w, in pieces and at the pace of the upload limit.
func (t *link) Write(ctx context.Context, w io.Writer, data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		if n, err = t.up.admit(ctx, min(len(data)-written, piece)); err == nil {
			n, err = w.Write(data[written:][:n])
			written += n
			t.up.moved.Add(int64(n))
		}
	}
	return written, err
}

type direction struct {
	moved atomic.Int64

	mu      sync.Mutex
	usual   int64
	hours   []Hours
	limiter *rate.Limiter
}

func (d *direction) change(set func(*direction)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	set(d)
}

// current returns nil if there is no limit just now.
func (d *direction) current() *rate.Limiter {
	d.mu.Lock()
	defer d.mu.Unlock()
	perSecond := d.usual
	for _, h := range d.hours {
		if h.include(time.Now()) {
			perSecond = h.Rate
			break
		}
	}
	if perSecond <= 0 {
		return nil
	}
	if d.limiter == nil || d.limiter.Limit() != rate.Limit(perSecond) {
		// A quarter of a second's worth may be saved up, to make good a wait for the disk.
		d.limiter = rate.NewLimiter(rate.Limit(perSecond), int(min(max(perSecond/4, minStep), 1<<30)))
	}
	return d.limiter
}

const minStep = 256

// step is how much moves at once: a twentieth of a second's worth, which keeps
// dozens of streams inside their patience.
func step(limiter *rate.Limiter) int { return max(limiter.Burst()/5, minStep) }

// admit waits until some of n bytes may move, and returns how many.
func (d *direction) admit(ctx context.Context, n int) (int, error) {
	limiter := d.current()
	if limiter == nil {
		return n, nil
	}
	n = min(n, step(limiter))
	return n, limiter.WaitN(ctx, n)
}
