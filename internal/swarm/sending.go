package swarm

import (
	"context"

	"kith/crypto"
)

// A Sender is the part of a Node that has to do with how chunks travel.
type Sender interface {
	// SpareLAN says whether the bandwidth limits leave out the local network.
	SpareLAN(spare bool)
	// Handoff says what the hosts are passing on for this device. It uses no network.
	Handoff() (Handoff, error)
	// Follow asks the hosts that are at work for this device how far they are, and reports
	// whether a pass would now learn something new. With none at work it sends nothing.
	Follow(ctx context.Context) bool

	// PassingOn returns the bytes that this host has passed on for others since it started,
	// and those that it has yet to.
	PassingOn() (sent int64, left Backlog)
	// OrderGivenUp returns a channel that has a value once this host could not pass chunks on as it was asked to.
	OrderGivenUp() <-chan struct{}
	// CatchUpCopies makes the copies that hosted chunks lack and that the hosts now online can
	// take, without the rest of a check. It returns the bytes that it sent.
	CatchUpCopies(ctx context.Context) (int64, error)
}

// A Backlog is the bytes that are yet to be passed on: to hosts that are on, and only to hosts that are not.
type Backlog struct{ Moving, Waiting int64 }

// A Handoff is what hosts have promised to pass on for this device. None of it counts as a copy.
type Handoff struct {
	Hosts []crypto.DeviceID
	Backlog
	// Complete says that hosts which forward have the catalog and every chunk that lacks
	// copies, so that this machine is not needed for the rest.
	Complete bool
}
