package mesh

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/statefile"
)

// swarmFile is what a device stores of its swarm.
type swarmFile struct {
	Secret crypto.Secret  `cbor:"1,keyasint"`
	Roster [][]byte       `cbor:"2,keyasint"`
	Ports  []usedPort     `cbor:"3,keyasint,omitempty"`
	Typed  []typedAddress `cbor:"4,keyasint,omitempty"`
}

// A typedAddress is where the user last said that a member is, and the roster does not.
type typedAddress struct {
	Device  crypto.DeviceID `cbor:"1,keyasint"`
	Address string          `cbor:"2,keyasint"`
}

type usedPort struct {
	Listen string `cbor:"1,keyasint"`
	Port   uint16 `cbor:"3,keyasint"`
}

// state is the swarm file in memory.
type state struct {
	path   string
	secret crypto.Secret
	roster atomic.Pointer[roster.Roster]

	mu        sync.Mutex
	ports     map[string]uint16 // The port last used for each address that is listened on.
	addresses []typedAddress
	saved     *roster.Roster
	dirty     bool // The ports or the addresses have changed since the last save.
}

func newState(path string, secret crypto.Secret, r *roster.Roster) *state {
	s := &state{path: path, secret: secret, ports: map[string]uint16{}}
	s.roster.Store(r)
	return s
}

func loadState(path string) (*state, error) {
	file, err := statefile.Read[swarmFile](path)
	if os.IsNotExist(err) {
		return nil, err
	}
	var r *roster.Roster
	if err == nil {
		r, err = roster.Load(file.Roster, true)
	}
	if err != nil {
		return nil, fmt.Errorf("%w (`kith recover` fetches the swarm again from any member)", err)
	}
	s := newState(path, file.Secret, r)
	s.saved = r
	s.addresses = file.Typed
	for _, p := range file.Ports {
		s.ports[p.Listen] = p.Port
	}
	return s, nil
}

func (s *state) port(listen string) []uint16 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if port, ok := s.ports[listen]; ok && port != 0 {
		return []uint16{port}
	}
	return nil
}

func (s *state) setPort(listen string, port uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dirty = s.dirty || s.ports[listen] != port
	s.ports[listen] = port
}

// typed returns the address that the user gave for a member, if any.
func (s *state) typed(device crypto.DeviceID) []ma.Multiaddr {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, typed := range s.addresses {
		if typed.Device == device {
			return address.Parse([]string{typed.Address})
		}
	}
	return nil
}

// setTyped replaces that address. A nil one removes it.
func (s *state) setTyped(device crypto.DeviceID, addr ma.Multiaddr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addresses = slices.DeleteFunc(s.addresses, func(typed typedAddress) bool { return typed.Device == device })
	if addr != nil {
		s.addresses = append(s.addresses, typedAddress{device, addr.String()})
	}
	s.dirty = true
}

// save does nothing if the file is up to date.
func (s *state) save() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.roster.Load()
	if r == s.saved && !s.dirty {
		return nil
	}
	file := swarmFile{Secret: s.secret, Typed: s.addresses, Roster: r.Encoded(func(*roster.Entry) bool { return true })}
	for _, listen := range slices.Sorted(maps.Keys(s.ports)) {
		file.Ports = append(file.Ports, usedPort{listen, s.ports[listen]})
	}
	if err := statefile.Write(s.path, file); err != nil {
		return fmt.Errorf("saving the roster: %w", err)
	}
	s.saved = r
	s.dirty = false
	return nil
}
