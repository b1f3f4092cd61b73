package mesh

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"

	"kith/internal/fault"
	"kith/p2p/internal/address"
)

const (
	// A port that kith picks lies below the systems' ranges for outgoing
	// connections, so that it is still free after a restart.
	firstPickedPort, pickedPorts = 20000, 12000
	portTries                    = 20
)

var defaultListen = []string{
	"/ip4/0.0.0.0/tcp/0", "/ip6/::/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1",
}

// A listener opens the device's ports.
type listener struct {
	network  network.Network
	state    *state
	networks *localNetworks
	listenOn []ma.Multiaddr // None means defaultListen.

	// bound has the port of each address that is open. Only listen uses it, and never twice at once.
	bound map[string]uint16
}

// listen needs every address that the user gave, but just one of the defaults:
// a machine may have no IPv6. The defaults share a port if they can, so that there
// is one to forward.
func (l *listener) listen() error {
	for _, addr := range l.listenOn {
		if _, err := l.listenAt(addr, nil); err != nil {
			return err
		}
	}
	if len(l.listenOn) > 0 {
		return nil
	}
	var errs []error
	shared := uint16(address.DefaultPort)
	for _, text := range defaultListen {
		if port, err := l.listenAt(ma.StringCast(text), []uint16{shared}); err != nil {
			errs = append(errs, err)
		} else {
			shared = port
		}
	}
	if len(errs) == len(defaultListen) {
		return errors.Join(errs...)
	}
	return nil
}

// listenAt takes port 0 to mean any port, but the same as last time if it can,
// so that members and invitations still find this device after a restart.
func (l *listener) listenAt(addr ma.Multiaddr, preferred []uint16) (port uint16, err error) {
	if port, done := l.bound[addr.String()]; done { // An earlier Start got this far.
		return port, nil
	}
	ports := []uint16{address.Port(addr)}
	if ports[0] == 0 {
		ports = slices.Concat(l.state.port(addr.String()), preferred)
		for range portTries {
			ports = append(ports, uint16(firstPickedPort+rand.IntN(pickedPorts)))
		}
	}
	for _, port := range ports {
		if err = l.network.Listen(address.WithPort(addr, port)); err == nil {
			l.bound[addr.String()] = port
			l.state.setPort(addr.String(), port)
			return port, nil
		}
	}
	return 0, &fault.Error{Kind: fault.CannotListen, Words: []string{addr.String()},
		Err: fmt.Errorf("cannot listen on %s; stop what uses it, or choose another address with `kith config set listen`: %w", addr, err)}
}

// addresses returns where this machine's own interfaces take connections.
func (l *listener) addresses() []ma.Multiaddr {
	listening := l.network.ListenAddresses()
	slices.SortFunc(listening, ma.Multiaddr.Compare)
	networks := l.networks.current()
	addrs := networks.Expand(listening)
	networks.SortByReach(addrs)
	return addrs
}
