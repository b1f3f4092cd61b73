package mesh

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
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
	// entryBytesPerMessage is roughly how many bytes of entries one message has.
	entryBytesPerMessage = 1 << 20
	// maxEntryMessages covers the largest roster.
	maxEntryMessages = 80
	// Changes of the roster gather for a while before they are passed on: longer in
	// a bigger swarm, which has more of them and pays more for each.
	minGossipGap       = 50 * time.Millisecond
	gossipGapPerDevice = 5 * time.Millisecond
	maxGossipGap       = 30 * time.Second
)

// A syncMessage is a step of the exchange that brings two rosters to their union:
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

// gossip exchanges rosters with other members.
type gossip struct {
	tasks   *tasks
	members *membership
	streams *streams
	log     *slog.Logger

	outdated sync.Once // For the warning that the roster needs a later release.
}

// keepInformed syncs with a neighbour whenever the roster differs from told, which is the
// last one that the neighbour is known to have. It returns when ctx ends.
func (g *gossip) keepInformed(ctx context.Context, with crypto.DeviceID, told *roster.Roster) {
	for ctx.Err() == nil {
		changed := g.members.rosterChanges.next()
		if r := g.members.roster(); r != told {
			told = r
			g.syncUntilDone(ctx, with)
		}
		select {
		case <-changed:
			gap := min(minGossipGap+gossipGapPerDevice*time.Duration(max(len(told.Active())-smallSwarm, 0)), maxGossipGap)
			g.tasks.pause(gap/2+rand.N(gap), ctx.Done()) // The random gap makes it less likely that two neighbours send one the same news.
		case <-ctx.Done():
		}
	}
}

// syncUntilDone tries less and less often, and warns once if the failure lasts.
func (g *gossip) syncUntilDone(ctx context.Context, with crypto.DeviceID) {
	for wait := firstRedial; ctx.Err() == nil; wait = min(2*wait, lastRedial) {
		err := g.sync(ctx, with)
		if err == nil {
			return
		}
		if wait < lastRedial && 2*wait >= lastRedial && ctx.Err() == nil {
			member, _ := g.members.roster().Member(with)
			g.log.Warn("the roster cannot be exchanged", "member", member.Name, "error", err)
		}
		g.tasks.pause(wait, ctx.Done())
	}
}

// sync exchanges roster entries with a member.
func (g *gossip) sync(ctx context.Context, with crypto.DeviceID) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	return g.streams.call(ctx, with, rosterProtocol, func(conn *wire.Conn) error {
		conn.Patience = syncPatience
		if err := wire.Send(conn, syncMessage{Root: g.members.roster().Digest().Root()}); err != nil {
			return err
		}
		theirs, err := wire.Receive[syncMessage](conn)
		if err != nil || theirs.Digest == nil {
			return err
		}
		own := g.members.roster()
		buckets := own.Digest().Differences(theirs.Digest)
		if err := wire.Send(conn, syncMessage{Buckets: buckets}); err != nil {
			return err
		}
		if err := sendEntries(conn, own.Encoded(inBuckets(buckets))); err != nil {
			return err
		}
		return g.receiveAndMerge(conn)
	})
}

func (g *gossip) answerSync(_ context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
	defer time.AfterFunc(syncTimeout, conn.Reset).Stop()
	theirs, err := wire.Receive[syncMessage](conn)
	if err != nil {
		return err
	}
	own := g.members.roster()
	if theirs.Root == own.Digest().Root() {
		return wire.Send(conn, syncMessage{})
	}
	if err := wire.Send(conn, syncMessage{Digest: own.Digest()}); err != nil {
		return err
	}
	if theirs, err = wire.Receive[syncMessage](conn); err != nil {
		return err
	}
	if err := g.receiveAndMerge(conn); err != nil {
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
		for size := 0; n < len(entries) && size < entryBytesPerMessage; n++ {
			size += len(entries[n])
		}
		if err := wire.Send(conn, entriesMessage{entries[:n], n < len(entries)}); err != nil || n == len(entries) {
			return err
		}
		entries = entries[n:]
	}
}

func receiveEntries(conn *wire.Conn, take func([][]byte) error) error {
	conn.Limit = entryBytesPerMessage + 2*roster.MaxEntrySize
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
func (g *gossip) receiveAndMerge(conn *wire.Conn) error {
	return receiveEntries(conn, func(entries [][]byte) error {
		sent := len(entries)
		entries = slices.DeleteFunc(entries, roster.IsNewer)
		if len(entries) < sent {
			g.outdated.Do(func() { g.log.Warn("a part of the roster is left out", "error", crypto.ErrNewerFormat) })
		}
		return g.members.update(func(r *roster.Roster) (*roster.Roster, error) { return r.Merge(entries) })
	})
}
