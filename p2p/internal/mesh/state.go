package mesh

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/statefile"
)

// swarmFile is what a device stores of its swarm.
type swarmFile struct {
	Secret crypto.Secret `cbor:"1,keyasint"`
	Roster [][]byte      `cbor:"2,keyasint"`
	Ports  []usedPort    `cbor:"3,keyasint,omitempty"`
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

	mu         sync.Mutex
	ports      map[string]uint16 // The port last used for each address that is listened on.
	saved      *roster.Roster
	portsDirty bool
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
	s.portsDirty = s.portsDirty || s.ports[listen] != port
	s.ports[listen] = port
}

// save does nothing if the file is up to date.
func (s *state) save() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.roster.Load()
	if r == s.saved && !s.portsDirty {
		return nil
	}
	file := swarmFile{Secret: s.secret, Roster: r.Encoded(func(*roster.Entry) bool { return true })}
	for _, listen := range slices.Sorted(maps.Keys(s.ports)) {
		file.Ports = append(file.Ports, usedPort{listen, s.ports[listen]})
	}
	if err := statefile.Write(s.path, file); err != nil {
		return fmt.Errorf("saving the roster: %w", err)
	}
	s.saved = r
	s.portsDirty = false
	return nil
}
