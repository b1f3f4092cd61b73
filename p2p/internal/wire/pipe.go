package wire

import (
	"context"
	"net"
)

// Pipe returns the two ends of a stream in memory, with no bandwidth limit.
func Pipe(ctx context.Context) (near, far *Conn) {
	a, b := net.Pipe()
	var unlimited Throttle
	return New(ctx, pipe{a}, &unlimited, func() {}), New(ctx, pipe{b}, &unlimited, func() {})
}

type pipe struct{ net.Conn }

func (p pipe) Reset() error { return p.Close() }
