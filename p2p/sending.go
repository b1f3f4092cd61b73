package p2p

import (
	"context"
	"path/filepath"

	"kith/crypto"
	"kith/internal/freedisk"
	"kith/internal/swarm"
)

// forwardingFolder has the orders that a host has taken, and the receipts that it carries.
const forwardingFolder = "forwarding"

// roomy reports whether over a tenth of the private space's disk is free, beyond what must stay so.
func (n *Node) roomy() bool {
	free, total, err := freedisk.Of(filepath.Join(n.config.Home, "private"))
	return err == nil && free-n.minFree.Load() > total/10
}

// beingPassedOn returns the claimants whose chunks this host is passing on just now.
func (n *Node) beingPassedOn() (claimants []crypto.DeviceID) {
	for claimant, backlog := range n.forwarder.Backlogs() {
		if backlog.Moving > 0 {
			claimants = append(claimants, claimant)
		}
	}
	return claimants
}

func (u unreleased) SpareLAN(spare bool) { u.n.mesh.Throttle.SpareLAN(spare) }

func (u unreleased) Handoff() (swarm.Handoff, error) { return u.n.pusher.Handoff() }

func (u unreleased) Follow(ctx context.Context) bool { return u.n.pusher.Follow(ctx) }

func (u unreleased) PassingOn() (sent int64, left swarm.Backlog) {
	for _, backlog := range u.n.forwarder.Backlogs() {
		left.Moving += backlog.Moving
		left.Waiting += backlog.Waiting
	}
	return u.n.forwarder.Sent(), left
}

func (u unreleased) OrderGivenUp() <-chan struct{} { return u.n.forwarder.GaveUp() }

func (u unreleased) CatchUpCopies(ctx context.Context) (int64, error) { return u.n.healer.CatchUp(ctx) }
