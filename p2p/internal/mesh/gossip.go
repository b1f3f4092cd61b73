package mesh

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"kith/backup/digest"
	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	rosterProtocol = "/kith/roster/1"
	// An exchange may be silent for syncPatience, and last for syncTimeout.
	syncPatience, syncTimeout = 30 * time.Second, 10 * time.Minute
	// entriesPerMessage is in bytes.
	entriesPerMessage = 1 << 20
	// maxEntryMessages covers the largest roster.
	maxEntryMessages = 80
	// Changes of the roster gather for a while before they are passed on: longer in
	// a bigger swarm, which has more of them and pays more for each.
	minGossipGap, gossipGapPerDevice, maxGossipGap = 50 * time.Millisecond, 5 * time.Millisecond, 30 * time.Second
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

// gossip passes on to a neighbour each roster that differs from told, until ctx ends.
func (m *Mesh) gossip(ctx context.Context, with crypto.DeviceID, told *roster.Roster) {
	for ctx.Err() == nil {
		changed := m.state.nextRoster()
		if r := m.Roster(); r != told {
			told = r
			m.insistOnSync(ctx, with)
		}
		select {
		case <-changed:
			gap := min(minGossipGap+gossipGapPerDevice*time.Duration(max(len(told.Active())-smallSwarm, 0)), maxGossipGap)
			m.pause(gap/2+rand.N(gap), ctx.Done()) // Neighbours that are told one after another send less twice.
		case <-ctx.Done():
		}
	}
}

// insistOnSync tries less and less often, and warns once if the failure lasts.
func (m *Mesh) insistOnSync(ctx context.Context, with crypto.DeviceID) {
	for wait := firstRedial; ctx.Err() == nil; wait = min(2*wait, lastRedial) {
		err := m.SyncRoster(ctx, with)
		if err == nil {
			return
		}
		if wait < lastRedial && 2*wait >= lastRedial && ctx.Err() == nil {
			member, _ := m.Roster().Member(with)
			m.log.Warn("the roster cannot be exchanged", "member", member.Name, "error", err)
		}
		m.pause(wait, ctx.Done())
	}
}

// SyncRoster exchanges roster entries with a member.
func (m *Mesh) SyncRoster(ctx context.Context, with crypto.DeviceID) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	return m.Call(ctx, with, rosterProtocol, func(conn *wire.Conn) error {
		conn.Patience = syncPatience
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
	defer time.AfterFunc(syncTimeout, conn.Reset).Stop()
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

func receiveEntries(conn *wire.Conn, take func([][]byte) error) error {
	conn.Limit = entriesPerMessage + 2*roster.MaxEntrySize
	for range maxEntryMessages {
		part, err := wire.Receive[entriesMessage](conn)
		if err == nil {
			err = take(part.Entries)
		}
		if err != nil || !part.More {
			return err
		}
	}
	return errors.New("the roster is past its size limit")
}

// receiveAndMerge merges each message as it comes, so that an exchange holds one
// at a time, and one that is cut off has still made progress. Entries in a later format
// are left out, or one of them would keep every other, removals too, from this device.
func (m *Mesh) receiveAndMerge(conn *wire.Conn) error {
	return receiveEntries(conn, func(entries [][]byte) error {
		sent := len(entries)
		if entries = slices.DeleteFunc(entries, roster.IsNewer); len(entries) < sent {
			m.outdated.Do(func() { m.log.Warn("a part of the roster is left out", "error", crypto.ErrNewerFormat) })
		}
		return m.update(func(r *roster.Roster) (*roster.Roster, error) { return r.Merge(entries) })
	})
}

// update is the only way in which the roster changes. It cuts off the revoked,
// and wakes the links to pass the news on.
func (m *Mesh) update(change func(*roster.Roster) (*roster.Roster, error)) error {
	m.state.updating.Lock()
	before := m.Roster()
	after, err := change(before)
	if err == nil && after != before {
		m.state.roster.Store(after)
		close(*m.state.replaced.Swap(new(make(chan struct{}))))
	}
	m.state.updating.Unlock()
	if err != nil || after == before {
		return err
	}
	for _, conn := range m.host.Network().Conns() {
		if device, _ := deviceOf(conn.RemotePeer()); before.Admits(device) && !after.Admits(device) {
			_ = conn.Close()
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
