package transfer

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"kith/crypto"
	"kith/p2p/internal/wire"
)

// Streams are used again because a new one starts with a small window, which
// costs round trips on a long link.
const (
	maxIdle = 32
	// idleFor is well inside the patience of the host's end.
	idleFor = wire.DefaultPatience / 3
)

type pool struct {
	mu   sync.Mutex
	idle map[crypto.DeviceID][]*idleStream
}

type idleStream struct {
	conn   *wire.Conn
	expiry *time.Timer
}

func (p *pool) take(host crypto.DeviceID) *wire.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for streams := p.idle[host]; len(streams) > 0; {
		s := streams[len(streams)-1]
		streams = streams[:len(streams)-1]
		p.idle[host] = streams
		stillOpen := s.expiry.Stop()
		if stillOpen {
			return s.conn
		}
	}
	return nil
}

func (p *pool) put(host crypto.DeviceID, conn *wire.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle[host]) >= maxIdle || conn.Superseded() {
		conn.Close()
		return
	}
	s := &idleStream{conn: conn}
	s.expiry = time.AfterFunc(idleFor, func() {
		conn.Close()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.idle[host] = slices.DeleteFunc(p.idle[host], func(other *idleStream) bool { return other == s })
	})
	p.idle[host] = append(p.idle[host], s)
}

// exchange runs a request on a stream to a host.
func (c *Client) exchange(ctx context.Context, host crypto.DeviceID, run func(*wire.Conn) error) error {
	if host == c.mesh.Self() {
		return c.exchangeLocally(ctx, run)
	}
	if !c.impatient {
		return c.exchangeRemotely(ctx, host, run)
	}
	ctx, stop := c.mesh.Watch(ctx, host)
	defer stop()
	err := c.exchangeRemotely(ctx, host, run)
	if err != nil && errors.Is(context.Cause(ctx), wire.ErrHung) {
		return wire.ErrHung
	}
	return err
}

// exchangeRemotely uses an idle stream or a new one. An idle stream may have died with
// its connection, so a request that fails on one is run again.
func (c *Client) exchangeRemotely(ctx context.Context, host crypto.DeviceID, run func(*wire.Conn) error) error {
	if conn := c.pool.take(host); conn != nil {
		err := c.runOn(ctx, host, conn, run)
		if _, refused := errors.AsType[Refusal](err); err == nil || refused || ctx.Err() != nil || os.IsTimeout(err) {
			return err
		}
	}
	conn, err := c.mesh.Open(ctx, host, protocolID)
	if err != nil {
		return err
	}
	return c.runOn(ctx, host, conn, run)
}

func (c *Client) runOn(ctx context.Context, host crypto.DeviceID, conn *wire.Conn, run func(*wire.Conn) error) error {
	stop := context.AfterFunc(ctx, conn.Reset)
	err := run(conn)
	notReset := stop()
	if notReset && (err == nil || errors.Is(err, ErrAbsent)) {
		c.pool.put(host, conn)
		return err
	}
	conn.Reset()
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// exchangeLocally serves the device from its own public space by the same protocol.
func (c *Client) exchangeLocally(ctx context.Context, run func(*wire.Conn) error) error {
	caller, host := wire.Pipe(ctx)
	var serving sync.WaitGroup
	serving.Go(func() {
		defer host.Close()
		_ = c.host.serve(ctx, c.mesh.Self(), host) // The caller sees the stream end.
	})
	defer serving.Wait()
	defer caller.Close()
	return run(caller)
}
