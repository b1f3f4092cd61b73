package rpc

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
)

// ErrNotTaken means that the service went away before it began a call, which can
// therefore be made again.
var ErrNotTaken = errors.New("the kith process that owns this home did not take the call")

var errStopped = wording.Error(api.Failed, api.Reason{Code: api.ReasonServiceStopped})

// A Conn is a Transport for one call, on a connection that it closes.
type Conn struct{ net.Conn }

// Send implements api.Transport.
func (c Conn) Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	defer c.Close()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	err := c.send(route, request, stream, receive)
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func (c Conn) send(route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	body, taken := io.Reader(bytes.NewReader(append(request, '\n'))), make(chan bool, 1)
	defer close(taken)
	input := &heldStream{r: stream, taken: taken}
	if stream != nil {
		body = io.MultiReader(body, input)
	}
	req, err := http.NewRequest(http.MethodPost, "http://kith"+routePrefix+route, body)
	if err != nil {
		return err
	}
	req.Close = true
	go func() {
		if req.Write(c) != nil && input.failure() != nil {
			_ = c.Close() // So that the service does not wait for the rest.
		}
	}()
	response, err := http.ReadResponse(bufio.NewReader(c), req)
	if err != nil {
		return ErrNotTaken
	}
	if response.StatusCode != http.StatusOK {
		return cause.Wrap(errors.New(response.Status), api.Reason{Code: api.ReasonServiceOutdated, Names: []api.Text{api.Text(route)}})
	}
	taken <- true
	for lines := bufio.NewReaderSize(response.Body, 64<<10); ; {
		line, err := readLine(lines)
		if err != nil {
			return cmp.Or(input.failure(), errStopped)
		}
		var f api.Frame
		if err := json.Unmarshal(line, &f); err != nil {
			return err
		}
		if err := receive(f); err != nil || f.End {
			return err
		}
	}
}

// heldStream reads nothing from r until the service has accepted the call, so that a call which was
// not accepted can be retried with the whole stream.
type heldStream struct {
	r     io.Reader
	taken <-chan bool
	begun bool

	mu  sync.Mutex
	err error
}

func (s *heldStream) Read(buf []byte) (int, error) {
	s.begun = s.begun || <-s.taken
	if !s.begun {
		return 0, ErrNotTaken
	}
	n, err := s.r.Read(buf)
	if err != nil && !errors.Is(err, io.EOF) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.err = fmt.Errorf("reading the stream: %w", err)
	}
	return n, err
}

func (s *heldStream) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// A Pipe is a listener within the process, so that a command needs no socket to
// reach a service that it hosts itself.
type Pipe struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewPipe returns an open Pipe.
func NewPipe() *Pipe { return &Pipe{conns: make(chan net.Conn), closed: make(chan struct{})} }

// Dial connects to whoever accepts.
func (p *Pipe) Dial() (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case p.conns <- far:
		return near, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// Accept implements net.Listener.
func (p *Pipe) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (p *Pipe) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

// Addr implements net.Listener.
func (p *Pipe) Addr() net.Addr { return &net.UnixAddr{Name: "pipe", Net: "pipe"} }
