package device

import (
	"context"

	"kith/app/api"
	"kith/election"
	"kith/p2p"
)

// Elections calls elections, and reports them.
type Elections struct {
	node *p2p.Node

	journal *recorder
	members *directory
}

// Elect holds an election over all chunks.
func (e *Elections) Elect(ctx context.Context, req api.ElectRequest, _ Reporter) (api.Election, error) {
	protocol, err := election.ParseProtocol(req.Protocol)
	if err != nil {
		return api.Election{}, api.Errorf(api.BadRequest, "%w", err)
	}
	result, err := e.node.Elect(ctx, protocol)
	if err == nil {
		e.Note(result)
	}
	return e.describe(result), err
}

// Note adds an election that pruned something to the journal.
func (e *Elections) Note(outcome p2p.Election) {
	if outcome.PrunedCopies > 0 {
		e.journal.note(api.Happening{Kind: "election", Cause: &api.Reason{Code: api.ReasonPruned, Count: outcome.PrunedCopies, Bytes: outcome.FreedBytes}})
	}
}

func (e *Elections) describe(outcome p2p.Election) api.Election {
	return api.Election{Time: outcome.Ended, Caller: api.Text(e.members.nameOf(outcome.Caller)), Protocol: string(outcome.Protocol), Peers: outcome.Peers,
		PrunedCopies: outcome.PrunedCopies, FreedBytes: outcome.FreedBytes, KeptCopies: outcome.KeptCopies, Messages: outcome.Messages}
}
