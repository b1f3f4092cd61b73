package mesh

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/statefile"
)

// saveGap spaces out writes while gossip pours in.
const saveGap = 250 * time.Millisecond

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

type state struct {
	path   string
	secret crypto.Secret
	roster atomic.Pointer[roster.Roster]

	// replaced is closed when the roster is.
	replaced atomic.Pointer[chan struct{}]

	// updating orders changes of the roster.
	updating sync.Mutex

	mu         sync.Mutex
	ports      map[string]uint16
	saved      *roster.Roster
	portsDirty bool
}

func newState(path string, secret crypto.Secret, r *roster.Roster) *state {
	s := &state{path: path, secret: secret, ports: map[string]uint16{}}
	s.roster.Store(r)
	s.replaced.Store(new(make(chan struct{})))
	return s
}

// nextRoster returns a channel that is closed when the roster changes. Take it before looking.
func (s *state) nextRoster() <-chan struct{} { return *s.replaced.Load() }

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
	s.saved, s.portsDirty = r, false
	return nil
}

func (m *Mesh) keepSaved() {
	for {
		changed := m.state.nextRoster()
		if err := m.state.save(); err != nil {
			m.log.Warn("the roster is not saved", "error", err)
		}
		if !m.pause(saveGap, nil) || !m.pause(0, changed) {
			return
		}
	}
}

// pause waits for wake or, unless it is zero, for d. It reports whether the mesh is still open.
func (m *Mesh) pause(d time.Duration, wake <-chan struct{}) bool {
	var timeout <-chan time.Time
	if d > 0 {
		timeout = time.After(d)
	}
	select {
	case <-timeout:
	case <-wake:
	case <-m.ctx.Done():
	}
	return m.ctx.Err() == nil
}
