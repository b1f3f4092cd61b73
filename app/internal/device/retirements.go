package device

import (
	"context"
	"slices"

	"kith/app/internal/journal"
	"kith/crypto"
	"kith/internal/swarm"
)

// retirements follows what is known of the owner's retired devices.
//
// A device's last backup may have reached just one host. So what a retired device needs
// is known only once every host has given what it has of that device's catalog, which is
// then called closed. The hosts need not be on together. Until then, nothing is released
// in the retired device's name.
type retirements struct {
	swarm swarm.Node

	journal *recorder
	members *directory
}

func (r *retirements) state(device crypto.DeviceID) journal.Retirement {
	return r.journal.Read().Retired[device.String()]
}

func (r *retirements) change(device crypto.DeviceID, apply func(*journal.Retirement)) {
	r.journal.remember(func(c *journal.Contents) {
		state := c.Retired[device.String()]
		apply(&state)
		c.Retired[device.String()] = state
	})
}

// closed lists the retired devices for which this one may release.
func (r *retirements) closed() []crypto.DeviceID {
	return slices.DeleteFunc(r.members.retired(), func(d crypto.DeviceID) bool { return !r.state(d).Closed })
}

// underWay reports whether some takeover is not finished.
func (r *retirements) underWay() bool {
	return slices.ContainsFunc(r.members.retired(), func(d crypto.DeviceID) bool { return r.state(d).TakingOver })
}

// askForCatalogs fetches the owner's catalogs, and notes who has been heard about the retired devices.
func (r *retirements) askForCatalogs(ctx context.Context) swarm.Answers {
	retired := r.members.retired() // Only an answer that comes after the retirement counts.
	answers := r.swarm.AskForCatalogs(ctx)
	for _, device := range retired {
		r.change(device, func(state *journal.Retirement) {
			for _, host := range answers.Heard {
				if !state.Closed && !slices.Contains(state.Heard, host.String()) {
					state.Heard = append(state.Heard, host.String())
				}
			}
			if len(unheard(*state, answers.Silent)) == 0 {
				state.Closed, state.Heard = true, nil
			}
		})
	}
	return answers
}

// unheard returns those of the hosts that a retired device's catalog still waits for.
func unheard(state journal.Retirement, hosts []crypto.DeviceID) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool {
		return state.Closed || slices.Contains(state.Heard, host.String())
	})
}

// awaitedHosts returns the hosts that a takeover is waiting for.
func (r *retirements) awaitedHosts() (awaited []crypto.DeviceID, err error) {
	hosts, err := r.swarm.Hosts()
	for _, host := range hosts {
		waitsForIt := func(retired crypto.DeviceID) bool {
			state := r.state(retired)
			return state.TakingOver && len(unheard(state, []crypto.DeviceID{host.Device})) > 0
		}
		if slices.ContainsFunc(r.members.retired(), waitsForIt) {
			awaited = append(awaited, host.Device)
		}
	}
	return awaited, err
}
