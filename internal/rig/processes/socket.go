package processes

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"

	"kith/app/api"
	"kith/internal/rig"
)

// Call asks the machine's daemon directly, with the default request, and the call must
// succeed. It costs far less than a command, so use it in a condition that is waited for.
func Call[Request, Result any](on Holder, method api.Method[Request, Result]) Result {
	m := on.machine()
	m.T.Helper()
	var request Request
	result, err := method.Call(m.T.Context(), m, request)
	if err != nil {
		m.T.Fatalf("%s on %s: %v", method.Route, m.Name, err)
	}
	return result
}

// Send implements api.Transport, for calls without a stream. The daemon must be running.
func (m *Machine) Send(ctx context.Context, route string, request []byte, _ io.Reader, receive func(api.Frame) error) error {
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://kith/v1/"+route, bytes.NewReader(append(request, '\n')))
	if err != nil {
		return err
	}
	transport := http.Transport{DisableKeepAlives: true, DialContext: m.DialAPI}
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

// DialAPI connects to the daemon's socket. It suits http.Transport, and ignores the address.
func (m *Machine) DialAPI(ctx context.Context, _, _ string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "unix", m.Socket())
}
