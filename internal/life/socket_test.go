//go:build life

package life

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"

	"kith/app/api"
)

// A socket is the path of a daemon's local API. A call costs far less than a command.
type socket string

// Send implements api.Transport, for calls without a stream.
func (s socket) Send(ctx context.Context, route string, request []byte, _ io.Reader, receive func(api.Frame) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://kith/v1/"+route, bytes.NewReader(append(request, '\n')))
	if err != nil {
		return err
	}
	transport := http.Transport{DisableKeepAlives: true, DialContext: s.dial}
	response, err := transport.RoundTrip(post)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", route, response.Status)
	}
	frames := json.NewDecoder(response.Body)
	for {
		var frame api.Frame
		if err := frames.Decode(&frame); err != nil {
			return err
		}
		if err := receive(frame); err != nil || frame.End {
			return err
		}
	}
}

func (s socket) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "unix", string(s))
}
