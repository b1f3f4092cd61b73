package mesh

import (
	"context"
	"slices"
	"sync"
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

// A place is where the machine is, from one change of network to the next.
type place struct {
	sync.Mutex
	networks address.Networks
	ctx      context.Context // It ends at the next change.
	leave    context.CancelFunc
}

func (m *Mesh) networks() address.Networks {
	m.place.Lock()
	defer m.place.Unlock()
	return m.place.networks
}

// lookAround reads the interfaces. A loopback-only device has no use for them.
func (m *Mesh) lookAround() address.Networks {
	if m.gate.loopbackOnly {
		return nil
	}
	return address.Local()
}

// arrive starts afresh all that depends on the machine's networks.
func (m *Mesh) arrive(networks address.Networks) {
	m.place.Lock()
	defer m.place.Unlock()
	if m.place.leave != nil {
		m.place.leave()
	}
	m.place.networks = networks
	m.place.ctx, m.place.leave = context.WithCancel(m.ctx)
}

// inEachPlace calls run with a context that ends when the networks change, and again after that.
func (m *Mesh) inEachPlace(run func(context.Context, address.Networks)) {
	for m.ctx.Err() == nil {
		m.place.Lock()
		ctx, networks := m.place.ctx, m.place.networks
		m.place.Unlock()
		run(ctx, networks)
		<-ctx.Done()
	}
}

// keepWatch notices a new address, a lost one, and sleep. It goes by the wall
// clock, since the monotonic one may stop while the machine sleeps.
func (m *Mesh) keepWatch() {
	looked, checked := time.Now().Round(0), time.Now()
	for m.pause(watchEvery, nil) {
		slept, networks := !m.gate.loopbackOnly && time.Since(looked) > sleptFor, m.lookAround()
		looked = time.Now().Round(0)
		moved := slept || !slices.Equal(networks, m.networks())
		if moved {
			m.log.Info("the network has changed", "after_sleep", slept)
			m.arrive(networks)
			for _, conn := range m.host.Network().Conns() {
				if source := m.paths.get(conn).source; source.IsValid() && (slept || !networks.Has(source)) {
					m.hangUp(conn)
				}
			}
		}
		if moved || time.Since(checked) > presenceCheck {
			checked = time.Now()
			m.republish(func(*presence) {})
		}
		if moved {
			m.forgetFailures()
		}
	}
}

// forgetFailures has every member that is wanted dialled again now.
func (m *Mesh) forgetFailures() {
	m.mu.Lock()
	clear(m.silent)
	m.mu.Unlock()
	m.links.Lock()
	clear(m.links.retries)
	m.links.Unlock()
	m.signal()
}
