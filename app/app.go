// Package app is how a program uses kith: it attaches to the process that owns a
// home or, if there is none, hosts the same service itself. Calls are the methods
// of package api, made on a Client:
//
//	client, err := app.Open(ctx, app.Options{})
//	...
//	defer client.Close(ctx)
//	status, err := api.GetStatus.Call(ctx, client, api.None{})
package app

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/rpc"
	"kith/app/internal/version"
)

// lookEvery is how often, at first, a client that waits looks whether the home is free.
const lookEvery = 25 * time.Millisecond

// Version returns which release this is.
func Version() string { return version.String() }

// CauseOf returns any error as a code and values, or nil for no error. It knows the errors
// of calls, of Open and of the system. For any other, the code is api.ReasonOther.
func CauseOf(err error) *api.Reason { return cause.Of(err) }

// Options say which home to use, and how.
type Options struct {
	// Home is the home folder. The default is $KITH_HOME, or else the per-user data folder.
	Home string
	// Serve makes this process the daemon, if there is none: it then hosts, heals,
	// elects and runs schedules until the Client is closed.
	Serve bool
	// Brief says that the calls are quick, so they may share a command that is
	// running. Otherwise the client waits until that command has ended.
	Brief bool
	// Waiting, if set, is called once when the client has to wait for another command.
	Waiting func()
	// Log hears from the service, when this process hosts it.
	Log *slog.Logger
}

// A Client is an api.Transport. If the process that it is attached to ends, the
// next call attaches to another, or hosts the service. It is safe for concurrent use.
type Client struct {
	options Options
	home    home.Dir

	// connecting is a lock that can be waited for under a context.
	connecting chan struct{}
	mu         sync.Mutex
	host       *host
	attached   bool
	closed     bool
}

// Open attaches to the home's service, or starts it.
func Open(ctx context.Context, o Options) (*Client, error) {
	dir, err := home.Find(o.Home)
	if err != nil {
		return nil, err
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	c := &Client{options: o, home: dir, connecting: make(chan struct{}, 1)}
	return c, c.connect(ctx)
}

// Home returns the absolute path of the home.
func (c *Client) Home() string { return string(c.home) }

// Hosting reports whether the service runs in this process.
func (c *Client) Hosting() bool {
	host, _, _ := c.current()
	return host != nil
}

func (c *Client) current() (h *host, attached, closed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.host, c.attached, c.closed
}

// Close ends the service if it runs in this process. A daemon stops the calls
// under way; a command lets other processes' calls finish, until ctx ends.
func (c *Client) Close(ctx context.Context) error {
	c.mu.Lock()
	host := c.host
	c.host, c.closed = nil, true
	c.mu.Unlock()
	if host == nil {
		return nil
	}
	return host.close(ctx)
}

// connect returns once the client hosts the service, or has found a process that does.
func (c *Client) connect(ctx context.Context) error {
	select {
	case c.connecting <- struct{}{}:
		defer func() { <-c.connecting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	waiting := sync.OnceFunc(func() {
		if c.options.Waiting != nil {
			c.options.Waiting()
		}
	})
	for start := time.Now(); ; {
		if done, err := c.tryConnect(ctx); done || err != nil {
			return err
		}
		if time.Since(start) > time.Second {
			waiting()
		}
		select {
		case <-time.After(min(lookEvery+time.Since(start)/20, time.Second)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Client) tryConnect(ctx context.Context) (done bool, err error) {
	if host, attached, closed := c.current(); closed {
		return false, net.ErrClosed
	} else if host != nil || attached {
		return true, nil
	}
	unlock, err := c.home.TryLock("home")
	if err != nil {
		return false, err
	}
	if unlock != nil {
		host, err := startHost(c.home, c.options, unlock)
		c.mu.Lock()
		defer c.mu.Unlock()
		if err == nil && c.closed {
			return false, errors.Join(net.ErrClosed, host.close(ctx))
		}
		c.host = host
		return true, err
	}
	if conn, err := c.home.Dial(ctx); err == nil { // Otherwise it is starting or ending.
		other, err := api.Hello.Call(ctx, rpc.Conn{Conn: conn}, api.None{})
		done = err == nil && (other.Serving || c.options.Brief && !c.options.Serve)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.attached = done
	return done, nil
}

// Send implements api.Transport.
func (c *Client) Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	for {
		if err := c.connect(ctx); err != nil {
			return err
		}
		host, _, _ := c.current()
		var conn net.Conn
		var err error
		if host != nil {
			conn, err = host.pipe.Dial()
		} else {
			conn, err = c.home.Dial(ctx)
		}
		if err == nil {
			if err = (rpc.Conn{Conn: conn}).Send(ctx, route, request, stream, receive); !errors.Is(err, rpc.ErrNotTaken) {
				return err
			}
		}
		if host != nil {
			return err
		}
		c.mu.Lock()
		c.attached = false
		c.mu.Unlock()
	}
}
