package app

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/rpc"
	"kith/app/internal/service"
)

// A host is the service running in this process, with the home's lock and socket.
type host struct {
	service   *service.Service
	pipe      *rpc.Pipe
	listeners []net.Listener
	server    *http.Server
	// abort cancels every call, and ends the watching of the settings.
	abort      context.CancelFunc
	background sync.WaitGroup
	calls      sync.WaitGroup
	release    func()
}

// startHost calls unlock when the host ends, or fails to start.
func startHost(dir home.Dir, o Options, unlock func()) (*host, error) {
	svc, err := service.New(service.Config{Home: dir, Log: o.Log, Serving: o.Serve})
	if err == nil && o.Serve {
		if err = svc.Start(); api.CodeOf(err) == api.NotSetUp { // It starts when a call sets it up.
			err = nil
		}
	}
	if err != nil {
		unlock()
		return nil, err
	}
	ctx, abort := context.WithCancel(context.Background())
	h := &host{service: svc, pipe: rpc.NewPipe(), abort: abort, release: unlock}
	h.listeners = []net.Listener{h.pipe}
	h.server = &http.Server{Handler: svc.Handler(), ReadHeaderTimeout: time.Minute, ConnState: h.countCalls,
		BaseContext: func(net.Listener) context.Context { return ctx }, ErrorLog: slog.NewLogLogger(o.Log.Handler(), slog.LevelError)}
	h.server.SetKeepAlivesEnabled(false)

	// A command can do without the socket: others then wait for it to end.
	socket, remove, err := dir.Listen()
	if err != nil && o.Serve {
		return nil, errors.Join(fmt.Errorf("cannot open the socket in %s; the home must be on a local file system: %w", dir, err), h.close(ctx))
	} else if err == nil {
		h.listeners, h.release = append(h.listeners, socket), func() {
			remove()
			unlock()
		}
	}
	for _, listener := range h.listeners {
		h.background.Go(func() { _ = h.server.Serve(listener) }) // It ends when the listener is closed.
	}
	if o.Serve {
		h.calls.Go(func() { svc.Watch(ctx) })
	}
	return h, nil
}

// countCalls counts connections, as each carries one call.
func (h *host) countCalls(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		h.calls.Add(1)
	case http.StateClosed:
		h.calls.Done()
	default:
	}
}

func (h *host) close(ctx context.Context) error {
	for _, listener := range h.listeners {
		_ = listener.Close()
	}
	h.background.Wait()
	cutOff := func() {
		h.abort()
		_ = h.server.Close()
	}
	if h.service.Serving {
		cutOff()
	}
	defer context.AfterFunc(ctx, cutOff)()
	h.calls.Wait()
	h.abort()
	defer h.release()
	return h.service.Close()
}
