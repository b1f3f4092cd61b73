package mesh

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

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

// listen needs every address that the user gave, but just one of the defaults:
// a machine may have no IPv6. The defaults share a port if they can, so that there
// is one to forward.
func (m *Mesh) listen() error {
	for _, addr := range m.listenOn {
		if _, err := m.listenAt(addr, nil); err != nil {
			return err
		}
	}
	if len(m.listenOn) > 0 {
		return nil
	}
	var errs []error
	shared := uint16(address.DefaultPort)
	for _, text := range defaultListen {
		if port, err := m.listenAt(ma.StringCast(text), []uint16{shared}); err != nil {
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
func (m *Mesh) listenAt(addr ma.Multiaddr, preferred []uint16) (port uint16, err error) {
	if port, done := m.bound[addr.String()]; done { // An earlier Start got this far.
		return port, nil
	}
	ports := []uint16{address.Port(addr)}
	if ports[0] == 0 {
		ports = slices.Concat(m.state.port(addr.String()), preferred)
		for range portTries {
			ports = append(ports, uint16(firstPickedPort+rand.IntN(pickedPorts)))
		}
	}
	for _, port := range ports {
		if err = m.host.Network().Listen(address.WithPort(addr, port)); err == nil {
			m.bound[addr.String()] = port
			m.state.setPort(addr.String(), port)
			return port, nil
		}
	}
	return 0, &fault.Error{Kind: fault.CannotListen, Words: []string{addr.String()},
		Err: fmt.Errorf("cannot listen on %s; stop what uses it, or choose another address with `kith config set listen`: %w", addr, err)}
}

// localAddresses returns where this machine's own interfaces take connections.
func (m *Mesh) localAddresses() []ma.Multiaddr {
	listening := m.host.Network().ListenAddresses()
	slices.SortFunc(listening, ma.Multiaddr.Compare)
	addrs := m.networks().Expand(listening)
	address.SortByReach(addrs)
	return addrs
}
