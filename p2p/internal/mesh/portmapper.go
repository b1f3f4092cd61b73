package mesh

import (
	"context"
	"sync/atomic"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/p2p/internal/address"
	"kith/p2p/internal/portmap"
)

// A portMapper has the router forward the device's ports, and publishes the outside addresses.
type portMapper struct {
	networks *localNetworks
	listener *listener
	presence *presence

	enabled atomic.Bool
}

func (p *portMapper) setEnabled(on bool) {
	was := p.enabled.Swap(on)
	if was != on {
		p.networks.restart()
	}
}

// run keeps the ports forwarded until ctx ends.
func (p *portMapper) run(ctx context.Context, _ address.Networks) {
	if !p.enabled.Load() {
		return
	}
	portmap.Keep(ctx, p.listener.addresses(), func(outside []ma.Multiaddr) {
		// A router behind another NAT has no address that is of use.
		p.presence.setMapped(ma.FilterAddrs(outside, manet.IsPublicAddr))
	})
	p.presence.setMapped(nil)
}
