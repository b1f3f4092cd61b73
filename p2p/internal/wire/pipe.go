package wire

import (
	"context"
	"net"
)

// Pipe returns the two ends of a stream in memory, with no bandwidth limit.
func Pipe(ctx context.Context) (near, far *Conn) {
	return ThrottledPipe(ctx, new(Throttle), new(Throttle))
}

// ThrottledPipe is Pipe with a throttle at each end.
func ThrottledPipe(ctx context.Context, nearEnd, farEnd *Throttle) (near, far *Conn) {
	a, b := net.Pipe()
	return New(ctx, pipe{a}, nearEnd, func() {}), New(ctx, pipe{b}, farEnd, func() {})
}

type pipe struct{ net.Conn }

func (p pipe) Reset() error { return p.Close() }
