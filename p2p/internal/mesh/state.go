package mesh

import (
	"errors"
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

// Found starts a new swarm with this device as its only member, in place of any
// that it was in.
func Found(c Config, copies int) error {
	secret := crypto.NewSecret()
	genesis, err := roster.Sign(c.Device.SigningKey, roster.ID{}, roster.Statement{Genesis: &roster.Genesis{
		Founder: c.Device.Certificate().Owner, Copies: copies, Commitment: secret.Commitment()}})
	if err != nil {
		return err
	}
	enrolment, err := roster.Enrolment(c.Device, genesis.ID)
	if err != nil {
		return err
	}
	r, err := roster.Load([][]byte{genesis.Bytes(), enrolment.Bytes()}, true)
	if err != nil {
		return err
	}
	return newState(c.Path, secret, r).save()
}

// Rekey enrols a new device in the stored swarm. If that is lost, or had only the
// old device, it founds a new one.
func Rekey(c Config, copies int) error {
	s, err := loadState(c.Path)
	if errors.Is(err, crypto.ErrNewerFormat) {
		return err
	} else if err != nil {
		return Found(c, copies)
	}
	if old := s.roster.Load(); len(old.Members()) == 1 { // The old key would linger as a host that is away.
		copies, _ = old.Copies()
		return Found(c, copies)
	}
	enrolment, err := roster.Enrolment(c.Device, s.roster.Load().Swarm())
	if err != nil {
		return err
	}
	r, err := s.roster.Load().With(enrolment)
	if err != nil {
		return err
	}
	if !r.Admits(c.Device.ID()) {
		return refusedStranger
	}
	s.roster.Store(r)
	return s.save()
}

// Vacate adds to the stored roster that the device has left, if it is a member.
func Vacate(c Config) error {
	s, err := loadState(c.Path)
	if err != nil {
		return err
	}
	r := s.roster.Load()
	old, ok := r.Member(c.Device.ID())
	if !ok {
		return nil
	}
	entry, err := roster.Sign(c.Device.SigningKey, r.Swarm(), roster.Statement{Presence: &roster.Presence{Sequence: old.Sequence + 1, Name: old.Name, Left: true}})
	if err == nil {
		r, err = r.With(entry)
	}
	if err != nil {
		return err
	}
	s.roster.Store(r)
	return s.save()
}
