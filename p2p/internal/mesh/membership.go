package mesh

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

// saveGap spaces out writes while gossip pours in.
const saveGap = 250 * time.Millisecond

// membership holds the roster of a running device.
type membership struct {
	device  *crypto.Device
	state   *state
	network network.Network
	changes *broadcast
	log     *slog.Logger

	updating sync.Mutex // It orders the changes of the roster.
	// rosterChanges leaves out members coming and going, which changes also tells of.
	rosterChanges broadcast
}

func (m *membership) self() crypto.DeviceID  { return m.device.ID() }
func (m *membership) roster() *roster.Roster { return m.state.roster.Load() }
func (m *membership) secret() crypto.Secret  { return m.state.secret }

// others returns the active members other than this device.
func (m *membership) others() []crypto.DeviceID {
	return slices.DeleteFunc(m.roster().Active(), func(d crypto.DeviceID) bool { return d == m.self() })
}

func (m *membership) admits(p peer.ID) bool {
	device, ok := deviceOf(p)
	return ok && m.roster().Admits(device)
}

// relaysOf returns the members through which a member says that it can be reached.
func (m *membership) relaysOf(member roster.Member) []crypto.DeviceID {
	var relays []crypto.DeviceID
	for _, addr := range address.Parse(member.Addresses) {
		id, _ := address.Relay(addr)
		if relay, ok := deviceOf(id); ok && m.roster().Admits(relay) && len(relays) < maxRelays {
			relays = append(relays, relay)
		}
	}
	return relays
}

// update is the only way in which the roster changes. It closes the connections of
// devices that the change revokes, and wakes the loops that pass the news on.
func (m *membership) update(change func(*roster.Roster) (*roster.Roster, error)) error {
	m.updating.Lock()
	before := m.roster()
	after, err := change(before)
	if err == nil && after != before {
		m.state.roster.Store(after)
		m.rosterChanges.notify()
	}
	m.updating.Unlock()
	if err != nil || after == before {
		return err
	}
	for _, conn := range m.network.Conns() {
		if device, _ := deviceOf(conn.RemotePeer()); before.Admits(device) && !after.Admits(device) {
			_ = conn.Close()
		}
	}
	m.changes.notify()
	return nil
}

// add signs a statement and saves the roster with it, unless accept refuses that roster.
func (m *membership) add(key crypto.SigningKey, statement roster.Statement, accept func(*roster.Roster) error) error {
	entry, err := roster.Sign(key, m.roster().Swarm(), statement)
	if err != nil {
		return err
	}
	err = m.update(func(r *roster.Roster) (*roster.Roster, error) {
		next, err := r.With(entry)
		if err != nil {
			return nil, err
		}
		return next, accept(next)
	})
	if err != nil {
		return err
	}
	return m.state.save()
}

func (m *membership) saveOrWarn() {
	if err := m.state.save(); err != nil {
		m.log.Warn("the roster is not saved", "error", err)
	}
}

// keepSaved saves the roster after each change, until the tasks stop.
func (m *membership) keepSaved(tasks *tasks) {
	for {
		changed := m.rosterChanges.next()
		m.saveOrWarn()
		if !tasks.pause(saveGap, nil) || !tasks.pause(0, changed) {
			return
		}
	}
}
