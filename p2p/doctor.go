package p2p

import (
	"context"

	"kith/p2p/internal/mesh"
)

type (
	// A Diagnosis is how this device and its swarm reach each other.
	Diagnosis = mesh.Diagnosis
	// A Probe is what came of trying one member.
	Probe = mesh.Probe
	// A Route is how a member is reached.
	Route = mesh.Route
)

// The routes.
const (
	Unreachable = mesh.Unreachable
	Nearby      = mesh.Nearby
	Direct      = mesh.Direct
	Relayed     = mesh.Relayed
)

// Remedies are the ways to make a member reachable from other homes.
const Remedies = mesh.Remedies

// Diagnose tries every active member now. The node must have started.
func (n *Node) Diagnose(ctx context.Context) Diagnosis { return n.mesh.Diagnose(ctx) }

// Enclosed reports whether there is no sign of a way for members in different homes to
// connect without a VPN.
func (n *Node) Enclosed() bool { return n.mesh.Enclosed() }
