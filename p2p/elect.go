package p2p

import (
	"context"

	"kith/election"
	"kith/p2p/internal/prune"
)

// An Election is what one election did across the swarm.
type Election = prune.Result

// Elect holds a swarm-wide election over all chunks, and returns when its handovers have ended.
func (n *Node) Elect(ctx context.Context, protocol election.Protocol) (Election, error) {
	return n.elector.Elect(ctx, protocol)
}

// ElectInTurn holds the periodic election. Each covers some slices of the chunks,
// after those of the last one, which for a small holding is all of them.
func (n *Node) ElectInTurn(ctx context.Context) (Election, error) {
	return n.elector.ElectInTurn(ctx)
}

// Elections returns the last elections that this device saw to their end, newest first.
func (n *Node) Elections() []Election { return n.elector.Recent() }
