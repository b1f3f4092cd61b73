package mesh

import (
	"context"
	"sync"

	"kith/p2p/internal/address"
)

// localNetworks knows which networks the machine is on, and restarts what depends on them.
type localNetworks struct {
	tasks        *tasks
	loopbackOnly bool

	mu       sync.Mutex
	networks address.Networks
	ctx      context.Context // It ends at the next change.
	cancel   context.CancelFunc
}

func (n *localNetworks) current() address.Networks {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.networks
}

// read lists the interfaces as they are now. A loopback-only device has no use for them.
func (n *localNetworks) read() address.Networks {
	if n.loopbackOnly {
		return nil
	}
	return address.Local()
}

// set records the networks, and restarts all that runs under restartOnChange.
func (n *localNetworks) set(networks address.Networks) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.networks = networks
	if n.cancel != nil {
		n.cancel()
	}
	n.ctx, n.cancel = context.WithCancel(n.tasks.ctx)
}

// restartOnChange calls run with a context that ends when the networks change, and then again.
func (n *localNetworks) restartOnChange(run func(context.Context, address.Networks)) {
	for n.tasks.ctx.Err() == nil {
		n.mu.Lock()
		ctx := n.ctx
		networks := n.networks
		n.mu.Unlock()
		run(ctx, networks)
		<-ctx.Done()
	}
}
