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
// A device's last backup may have reached just one host. So the chunks that a retired device needs
// are known only once every host has sent its copy of that device's catalog. The catalog is then
// called closed. The hosts need not be online at the same time. Until then, nothing is released on
// the retired device's behalf.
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

// closed lists the retired devices whose catalogs are closed, so that this one may release their
// claims.
func (r *retirements) closed() []crypto.DeviceID {
	return slices.DeleteFunc(r.members.retired(), func(d crypto.DeviceID) bool { return !r.state(d).Closed })
}

// underWay reports whether some takeover is not finished.
func (r *retirements) underWay() bool {
	return slices.ContainsFunc(r.members.retired(), func(d crypto.DeviceID) bool { return r.state(d).TakingOver })
}

// askForCatalogs fetches the owner's catalogs. For each retired device it notes which hosts have
// answered, and closes the catalog once all have.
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

// unheard returns those of the hosts that have not sent their copy of a retired device's catalog.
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
