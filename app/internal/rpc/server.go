// Package rpc carries the local API over HTTP, on a socket or within one process.
package rpc

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
)

const (
	routePrefix = "/v1/"
	// maxLine bounds a request and a frame.
	maxLine = 16 << 20
)

// A Call is what a handler has besides its request.
type Call[Result any] struct {
	// Report passes on progress, notices and warnings. It is safe for concurrent use.
	Report func(api.Frame)
	// Send sends one result.
	Send func(Result) error
	// Stream is what the client sent after its request.
	Stream io.Reader
}

// Handle serves a method.
func Handle[Request, Result any](mux *http.ServeMux, m api.Method[Request, Result], handle func(context.Context, Request, Call[Result]) error) {
	mux.HandleFunc("POST "+routePrefix+m.Route, func(w http.ResponseWriter, r *http.Request) {
		out := &answer{w: w, control: http.NewResponseController(w)}
		_ = out.control.EnableFullDuplex() // HTTP/1 always can.
		body := bufio.NewReader(r.Body)
		request, err := readRequest[Request](body)
		w.Header().Set("Content-Type", "application/x-ndjson")
		// The client may try again until it has seen the headers, so they go before any work.
		if out.control.Flush() != nil {
			return
		}
		if err == nil {
			if r.ContentLength >= 0 {
				_, _ = body.Peek(1) // Only at the body's end does the server start to watch for a hang-up.
			}
			err = handle(r.Context(), request, Call[Result]{
				Report: func(f api.Frame) { _ = out.write(f) }, // A client that has gone cancels the context.
				Send: func(result Result) error {
					encoded, err := json.Marshal(result)
					if err != nil {
						return err
					}
					return out.write(api.Frame{Result: encoded})
				},
				Stream: wholeStream{body},
			})
		}
		_ = out.write(api.Frame{Error: describe(err), End: true})
	})
}

func readRequest[Request any](body *bufio.Reader) (request Request, err error) {
	line, err := readLine(body)
	if len(strings.TrimSpace(string(line))) > 0 && (err == nil || errors.Is(err, io.EOF)) {
		err = json.Unmarshal(line, &request)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return request, api.Errorf(api.BadRequest, "the request is not one line of the right JSON: %w", err)
	}
	return request, nil
}

func readLine(r *bufio.Reader) (line []byte, err error) {
	for len(line) <= maxLine {
		part, err := r.ReadSlice('\n')
		line = append(line, part...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line, err
		}
	}
	return nil, fmt.Errorf("a line is over %d bytes", maxLine)
}

// wholeStream makes sure that a stream which was cut off cannot pass for a whole one.
type wholeStream struct{ r io.Reader }

var errCutOff = errors.New("the stream was cut off before its end")

func (s wholeStream) Read(buf []byte) (int, error) {
	n, err := s.r.Read(buf)
	if err != nil && err != io.EOF { // Only the bare value is a clean end.
		err = errCutOff
	}
	return n, err
}

func describe(err error) *api.Error {
	if err == nil {
		return nil
	}
	reason := cause.Of(err)
	reason.Text = api.Text(flatten(err))
	return &api.Error{Code: api.CodeOf(err), Message: reason.Text, Cause: reason}
}

// flatten keeps joined errors on one line, and leaves the newlines in names alone.
func flatten(err error) string {
	joined, ok := err.(interface{ Unwrap() []error }) // Only the outermost is meant.
	if !ok {
		return err.Error()
	}
	var raw, parts []string
	for _, part := range joined.Unwrap() {
		raw = append(raw, part.Error())
		if len(parts) == 0 || parts[len(parts)-1] != flatten(part) {
			parts = append(parts, flatten(part))
		}
	}
	if strings.Join(raw, "\n") != err.Error() {
		return err.Error()
	}
	return strings.Join(parts, "; ")
}

type answer struct {
	mu      sync.Mutex
	w       io.Writer
	control *http.ResponseController
	ended   bool
}

// stalledAfter frees the service from a client that was stopped and forgotten.
const stalledAfter = time.Hour

func (a *answer) write(f api.Frame) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ended {
		return io.ErrClosedPipe
	}
	a.ended = f.End
	_ = a.control.SetWriteDeadline(time.Now().Add(stalledAfter))
	if err := json.NewEncoder(a.w).Encode(f); err != nil {
		return err
	}
	return a.control.Flush()
}
