package home

import (
	"context"
	"net"
	"os"
)

const (
	socketName = "api.sock"
	// maxSocketPath is the shortest limit among the systems, less a margin.
	maxSocketPath = 100
)

// Listen opens the home's socket. The caller must own the home, and call remove when done.
func (d Dir) Listen() (listener net.Listener, remove func(), err error) {
	remove = func() { _ = os.Remove(d.Path("run", socketName)) }
	remove() // A process that died may have left its socket.
	listener, err = d.listen()
	return listener, remove, err
}

func listenSocket(path string) (net.Listener, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	return listener, nil
}

func dialSocket(ctx context.Context, path string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "unix", path)
}
