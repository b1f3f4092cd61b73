package mesh

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/roster"
)

const (
	// defaultPort spells kith on a telephone.
	defaultPort = "5484"
	// A port that kith picks lies below the systems' ranges for outgoing
	// connections, so that it is still free after a restart.
	firstPickedPort, pickedPorts = 20000, 12000
	portTries                    = 20
)

var defaultListen = []string{
	"/ip4/0.0.0.0/tcp/0", "/ip6/::/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1",
}

// ParseListen checks addresses to listen on.
func ParseListen(texts []string) ([]ma.Multiaddr, error) {
	addrs := make([]ma.Multiaddr, len(texts))
	for i, text := range texts {
		addr, err := ma.NewMultiaddr(text)
		if err != nil || !canListen(addr) {
			return nil, fmt.Errorf("cannot listen on %q: write it like /ip4/0.0.0.0/tcp/%s or /ip6/::/udp/%[2]s/quic-v1", text, defaultPort)
		}
		addrs[i] = addr
	}
	return addrs, nil
}

func canListen(addr ma.Multiaddr) bool {
	if len(addr) < 2 || addr[0].Code() != ma.P_IP4 && addr[0].Code() != ma.P_IP6 {
		return false
	}
	return len(addr) == 2 && addr[1].Code() == ma.P_TCP ||
		len(addr) == 3 && addr[1].Code() == ma.P_UDP && addr[2].Code() == ma.P_QUIC_V1
}

func onlyLoopback(listenOn []ma.Multiaddr) bool {
	return len(listenOn) > 0 && !slices.ContainsFunc(listenOn, func(a ma.Multiaddr) bool { return !manet.IsIPLoopback(a) })
}

// listen needs every address that the user gave, but just one of the defaults:
// a machine may have no IPv6.
func (m *Mesh) listen() error {
	for _, addr := range m.listenOn {
		if err := m.listenAt(addr, nil); err != nil {
			return err
		}
	}
	if len(m.listenOn) > 0 {
		return nil
	}
	var errs []error
	for _, text := range defaultListen {
		if err := m.listenAt(ma.StringCast(text), []string{defaultPort}); err != nil {
			errs = append(errs, err)
		}
	}
	if len(errs) == len(defaultListen) {
		return errors.Join(errs...)
	}
	return nil
}

// listenAt takes port 0 to mean any port, but the same as last time if it can,
// so that members and invitations still find this device after a restart.
func (m *Mesh) listenAt(addr ma.Multiaddr, preferred []string) error {
	ports := []string{addr[1].Value()}
	if ports[0] == "0" {
		ports = slices.Concat(m.state.port(addr.String()), preferred)
		for range portTries {
			ports = append(ports, strconv.Itoa(firstPickedPort+rand.IntN(pickedPorts)))
		}
	}
	var err error
	for _, port := range ports {
		parts := strings.Split(addr.String(), "/")
		parts[4] = port
		if err = m.host.Network().Listen(ma.StringCast(strings.Join(parts, "/"))); err == nil {
			m.state.setPort(addr.String(), port)
			return nil
		}
	}
	return fmt.Errorf("cannot listen on %s; stop what uses it, or choose another address with `kith config set listen`: %w", addr, err)
}

// ownAddresses puts the addresses that reach furthest first.
func (m *Mesh) ownAddresses() []ma.Multiaddr {
	rank := func(a ma.Multiaddr) int {
		switch {
		case manet.IsPublicAddr(a):
			return 0
		case !manet.IsIPLoopback(a):
			return 1
		}
		return 2
	}
	addrs := slices.DeleteFunc(m.host.Addrs(), manet.IsIP6LinkLocal)
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int {
		if d := rank(a) - rank(b); d != 0 {
			return d
		}
		return a.Compare(b)
	})
	return addrs[:min(len(addrs), roster.MaxAddresses)]
}

// Addresses returns where this device can be reached, each complete with its ID.
// Before Start, they are those that it last published.
func (m *Mesh) Addresses() []string {
	self, _ := m.Roster().Member(m.Self())
	addresses := make([]string, len(self.Addresses))
	for i, address := range self.Addresses {
		addresses[i] = address + "/p2p/" + m.host.ID().String()
	}
	return addresses
}
