package mesh

import (
	"context"
	"sync"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/portmap"
)

// A portMapper has the router forward the device's ports, and publishes the outside addresses.
type portMapper struct {
	tasks    *tasks
	listener *listener
	presence *presence

	mu      sync.Mutex
	enabled bool
	route   portmap.Route      // The one that the mappings are for.
	restart context.CancelFunc // It gives the mappings up, so that run makes them again. Nil until run.
}

func (p *portMapper) setEnabled(on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.enabled != on && p.restart != nil {
		p.restart()
	}
	p.enabled = on
}

// networksChanged makes the mappings again only if the way out of the home may be another. A
// new bridge or VPN is no reason to, and members would find the port closed meanwhile.
func (p *portMapper) networksChanged(slept bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.restart != nil && (slept || portmap.DefaultRoute() != p.route) {
		p.restart()
	}
}

// run keeps the ports forwarded, while that is enabled, until the tasks stop.
func (p *portMapper) run() {
	for p.tasks.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(p.tasks.ctx)
		p.mu.Lock()
		p.restart = cancel
		p.route = portmap.DefaultRoute()
		enabled := p.enabled
		p.mu.Unlock()
		if enabled {
			portmap.Keep(ctx, p.listener.addresses(), func(outside []ma.Multiaddr) {
				// A router behind another NAT has no address that is of use.
				p.presence.setMapped(ma.FilterAddrs(outside, manet.IsPublicAddr))
			})
			p.presence.setMapped(nil)
		}
		<-ctx.Done()
	}
}
