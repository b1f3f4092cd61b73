package p2p

import (
	"context"
	"io"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/roster"
)

func init() {
	swarm.Of = func(node io.Closer) swarm.Node { return unreleased{node.(*Node)} }
}

// unreleased is the part of a Node that only kith itself may use. Package swarm documents it.
type unreleased struct{ n *Node }

func (u unreleased) Reacher() swarm.Reacher { return u.n.mesh.Reacher() }

func (u unreleased) Hosts() ([]swarm.Host, error) { return u.n.pusher.Hosts() }

func (u unreleased) AddressLine() (swarm.AddressLine, error) { return u.n.mesh.AddressLine() }

func (u unreleased) LastingAddresses(member crypto.DeviceID) []string {
	return u.n.mesh.LastingAddresses(member)
}

func (u unreleased) Availability() (func(space.Entry) swarm.Availability, error) {
	return u.n.pusher.Availability()
}

func (u unreleased) Rehearse(ctx context.Context, without []crypto.DeviceID) (swarm.Rehearsal, error) {
	return u.n.pusher.Rehearse(ctx, u.n.OwnDevices(), without)
}

func (u unreleased) Rescue(ctx context.Context, leaving []crypto.DeviceID, dryRun bool) (swarm.Rescue, error) {
	return u.n.healer.Rescue(ctx, leaving, dryRun)
}

func (u unreleased) MayDependOn(ctx context.Context, silent []crypto.DeviceID) []crypto.DeviceID {
	return u.n.healer.MayDependOn(ctx, silent)
}

func (u unreleased) AskForCatalogs(ctx context.Context) swarm.Answers {
	n := u.n
	likely := n.pusher.LikelyHosts(ctx)
	devices := n.OwnDevices()
	// The owner's other machines have their own records even if they host nothing.
	siblings := slices.DeleteFunc(slices.Clone(devices), func(d crypto.DeviceID) bool { return !n.mesh.Online(d) || slices.Contains(likely, d) })
	spare := min(n.Copies(), len(likely)) - 1 // So many are not waited for once the others have answered.
	heard := n.mesh.Most(ctx, slices.Concat(likely, siblings), spare, func(ctx context.Context, host crypto.DeviceID) error {
		return n.client.FetchCatalogs(ctx, host, devices)
	})

	answers := swarm.Answers{Heard: heard}
	for _, host := range likely {
		if member, _ := n.mesh.Roster().Member(host); roster.MayHold(member) && !slices.Contains(heard, host) {
			answers.Silent = append(answers.Silent, host)
		}
	}
	hosts, err := n.pusher.Hosts()
	var own, silent int
	for _, host := range hosts {
		if slices.Contains(answers.Silent, host.Device) && (host.Expected || host.Met) {
			own++
			silent++
		} else if slices.Contains(heard, host.Device) {
			own++
		}
	}
	answers.MayHideOwn = err != nil || redundancy.MayHide(n.Copies(), own, silent)
	return answers
}
