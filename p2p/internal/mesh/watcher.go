package mesh

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"kith/p2p/internal/address"
)

const (
	// watchEvery is how often the interfaces and the clock are looked at.
	watchEvery = 2 * time.Second
	// After a gap of sleptFor, members have given this device's connections up.
	sleptFor = keepAliveEvery + connectionPatience
	// presenceCheck is how often a device looks whether the roster still describes it.
	// It is slow so that two clones of one device cannot flood the swarm.
	presenceCheck = 30 * time.Second
)

// A watcher notices a new address, a lost one, and sleep.
type watcher struct {
	tasks       *tasks
	networks    *localNetworks
	conns       *connections
	presence    *presence
	links       *links
	portMapper  *portMapper
	introducers *introducers
	log         *slog.Logger
}

func (w *watcher) run() {
	// Round(0) makes it go by the wall clock. The monotonic one may stop while the machine sleeps.
	lastLook := time.Now().Round(0)
	lastPublished := time.Now()
	for w.tasks.pause(watchEvery, nil) {
		slept := !w.networks.loopbackOnly && time.Since(lastLook) > sleptFor
		networks := w.networks.read()
		lastLook = time.Now().Round(0)
		moved := slept || !slices.Equal(networks, w.networks.current())
		if moved {
			w.log.Info("the network has changed", "after_sleep", slept)
			lost := slices.ContainsFunc(w.networks.current(), func(old address.Network) bool {
				return old.Kind != address.Guests && !networks.Has(old.Prefix.Addr())
			})
			if slept || lost {
				w.introducers.reconnect()
			}
			w.networks.set(networks)
			w.conns.hangUpFrom(func(source netip.Addr) bool { return slept || !networks.Has(source) })
			w.portMapper.networksChanged(slept)
		}
		if moved || time.Since(lastPublished) > presenceCheck {
			lastPublished = time.Now()
			w.presence.republish()
		}
		if moved {
			w.links.forgetFailures()
		}
	}
}
