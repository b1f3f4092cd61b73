package mesh

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"

	"kith/backup/digest"
	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	rosterProtocol = "/kith/roster/1"
	syncTimeout    = 30 * time.Second
	// entriesPerMessage is in bytes.
	entriesPerMessage = 1 << 20
	// maxEntryMessages covers the largest roster.
	maxEntryMessages = 128
)

// Two members bring their rosters to the union:
//
//	→ the root of the caller's digest
//	← the other's whole digest, or nothing if the roots agree
//	→ the buckets that differ, and the caller's entries in them
//	← the other's entries in them
type syncMessage struct {
	Root    [32]byte    `cbor:"1,keyasint"`
	Digest  *digest.Set `cbor:"2,keyasint,omitempty"`
	Buckets []byte      `cbor:"3,keyasint,omitempty"`
}

type entriesMessage struct {
	Entries [][]byte `cbor:"1,keyasint,omitempty"`
	More    bool     `cbor:"2,keyasint,omitempty"`
}

// SyncRoster exchanges roster entries with a member.
func (m *Mesh) SyncRoster(ctx context.Context, with crypto.DeviceID) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	return m.Call(ctx, with, rosterProtocol, func(conn *wire.Conn) error {
		if err := wire.Send(conn, syncMessage{Root: m.Roster().Digest().Root()}); err != nil {
			return err
		}
		theirs, err := wire.Receive[syncMessage](conn)
		if err != nil || theirs.Digest == nil {
			return err
		}
		own := m.Roster()
		buckets := own.Digest().Differences(theirs.Digest)
		if err := wire.Send(conn, syncMessage{Buckets: buckets}); err != nil {
			return err
		}
		if err := sendEntries(conn, own.Encoded(inBuckets(buckets))); err != nil {
			return err
		}
		return m.receiveAndMerge(conn)
	})
}

func (m *Mesh) answerSync(_ context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
	theirs, err := wire.Receive[syncMessage](conn)
	if err != nil {
		return err
	}
	own := m.Roster()
	if theirs.Root == own.Digest().Root() {
		return wire.Send(conn, syncMessage{})
	}
	if err := wire.Send(conn, syncMessage{Digest: own.Digest()}); err != nil {
		return err
	}
	if theirs, err = wire.Receive[syncMessage](conn); err != nil {
		return err
	}
	if err := m.receiveAndMerge(conn); err != nil {
		return err
	}
	return sendEntries(conn, own.Encoded(inBuckets(theirs.Buckets)))
}

func inBuckets(buckets []byte) func(*roster.Entry) bool {
	var chosen [256]bool
	for _, b := range buckets {
		chosen[b] = true
	}
	return func(e *roster.Entry) bool { return chosen[e.ID[0]] }
}

func sendEntries(conn *wire.Conn, entries [][]byte) error {
	for {
		n := 0
		for size := 0; n < len(entries) && size < entriesPerMessage; n++ {
			size += len(entries[n])
		}
		if err := wire.Send(conn, entriesMessage{entries[:n], n < len(entries)}); err != nil || n == len(entries) {
			return err
		}
		entries = entries[n:]
	}
}

func receiveEntries(conn *wire.Conn) ([][]byte, error) {
	conn.Limit = entriesPerMessage + 2*roster.MaxEntrySize
	var entries [][]byte
	for range maxEntryMessages {
		part, err := wire.Receive[entriesMessage](conn)
		if entries = append(entries, part.Entries...); err != nil || !part.More {
			return entries, err
		}
	}
	return nil, errors.New("the roster is past its size limit")
}

func (m *Mesh) receiveAndMerge(conn *wire.Conn) error {
	entries, err := receiveEntries(conn)
	if err != nil {
		return err
	}
	return m.update(func(r *roster.Roster) (*roster.Roster, error) { return r.Merge(entries) })
}

// update is the only way in which the roster changes. It cuts off the revoked,
// and wakes the links to pass the news on.
func (m *Mesh) update(change func(*roster.Roster) (*roster.Roster, error)) error {
	m.state.updating.Lock()
	before := m.Roster()
	after, err := change(before)
	if err == nil {
		m.state.roster.Store(after)
	}
	m.state.updating.Unlock()
	if err != nil || after == before {
		return err
	}
	for _, p := range m.host.Network().Peers() {
		if device, _ := deviceOf(p); before.Admits(device) && !after.Admits(device) {
			_ = m.host.Network().ClosePeer(p)
		}
	}
	m.signal()
	return nil
}

// Publish signs a statement, saves it, and tells the members that are online. It
// fails, and changes nothing, if the roster that results does not satisfy accept.
func (m *Mesh) Publish(ctx context.Context, key crypto.SigningKey, statement roster.Statement, accept func(*roster.Roster) error) error {
	entry, err := roster.Sign(key, m.Roster().Swarm(), statement)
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
	if err := m.state.save(); err != nil {
		return err
	}
	m.Refresh(ctx)
	return nil
}

// A Profile is what a device tells the swarm about itself, besides its addresses.
type Profile struct {
	Name    string
	Offered int64
	Left    bool
}

type profile struct {
	sync.Mutex
	Profile
}

// SetProfile publishes a new presence if the profile has changed.
func (m *Mesh) SetProfile(p Profile) error {
	m.profile.Lock()
	m.profile.Profile = p
	m.profile.Unlock()
	return m.publishPresence()
}

func (m *Mesh) publishPresence() error {
	m.profile.Lock()
	defer m.profile.Unlock()
	err := m.update(func(r *roster.Roster) (*roster.Roster, error) {
		old, _ := r.Member(m.Self())
		// The clock only helps a device that was rolled back to outbid its old self.
		next := roster.Presence{Sequence: max(old.Sequence+1, uint64(max(time.Now().Unix(), 0))),
			Name: m.profile.Name, Offered: m.profile.Offered, Left: m.profile.Left, Addresses: old.Addresses}
		if m.started.Load() {
			next.Addresses = nil
			for _, addr := range m.ownAddresses() {
				next.Addresses = append(next.Addresses, addr.String())
			}
		}
		if (Profile{old.Name, old.Offered, old.Left}) == m.profile.Profile && slices.Equal(old.Addresses, next.Addresses) {
			return r, nil
		}
		entry, err := roster.Sign(m.device.SigningKey, r.Swarm(), roster.Statement{Presence: &next})
		if err != nil {
			return nil, err
		}
		return r.With(entry)
	})
	if err == nil {
		// On a full disk the device must still start, to restore or to free space.
		if err := m.state.save(); err != nil {
			m.log.Warn("the roster is not saved", "error", err)
		}
	}
	return err
}

// presenceCheck is how often a device looks whether the roster still describes it.
// It is slow so that two clones of one device cannot flood the swarm.
const presenceCheck = 30 * time.Second

// keepPresent publishes the device's addresses when they change.
func (m *Mesh) keepPresent() {
	events, err := m.host.EventBus().Subscribe(new(event.EvtLocalAddressesUpdated))
	if err != nil {
		m.log.Error("address changes will go unnoticed", "error", err)
		return
	}
	defer events.Close()
	for {
		select {
		case <-events.Out():
		case <-time.After(presenceCheck):
		case <-m.ctx.Done():
			return
		}
		if m.ctx.Err() != nil { // A closing host has no addresses, which is no news.
			return
		}
		if err := m.publishPresence(); err != nil {
			m.log.Warn("this device's addresses are not published", "error", err)
		}
	}
}
