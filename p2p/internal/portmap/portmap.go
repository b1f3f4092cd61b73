// Package portmap has the home's router forward ports to this machine, by NAT-PMP
// or UPnP. Unlike libp2p's own, it asks for the same outside port every time:
// members behind other routers could not learn of a new one after a restart.
package portmap

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"

	"kith/p2p/internal/address"
)

const (
	// A mapping lapses after lease, in case this process dies. It is renewed far more
	// often, since a router that restarts forgets it.
	lease      = time.Hour
	renewEvery = 2 * time.Minute
	// searchEvery is how often a router that did not answer is asked again.
	searchEvery = 10 * time.Minute
	// callTimeout bounds each request to the router, and unmapTimeout all those of a shutdown.
	callTimeout, unmapTimeout = 5 * time.Second, 2 * time.Second
	// If another machine in the home has the port, portTries are tried, portStep apart.
	portTries, portStep = 8, 101
)

// A router forwards ports. The protocol is "tcp" or "udp".
type router interface {
	outsideIP(ctx context.Context) (netip.Addr, error)
	// forward returns the outside port, which may not be the one asked for.
	forward(ctx context.Context, protocol string, inside, outside uint16) (uint16, error)
	remove(ctx context.Context, protocol string, inside, outside uint16)
}

// Keep has the addresses that a device listens on forwarded until ctx ends. It
// reports the outside addresses after each renewal.
func Keep(ctx context.Context, own []ma.Multiaddr, report func([]ma.Multiaddr)) {
	for wait := time.Duration(0); pause(ctx, wait); {
		wait = searchEvery
		route := DefaultRoute()
		inside := slices.DeleteFunc(slices.Clone(own), func(a ma.Multiaddr) bool { return address.IP(a) != route.Source })
		if !route.Gateway.IsPrivate() || len(inside) == 0 {
			continue // There is no home router, or the device does not listen behind it.
		}
		if r := findRouter(ctx, route.Gateway, route.Source); r != nil && hold(ctx, r, inside, report) {
			wait = renewEvery // The router has restarted, and may be back soon.
		}
	}
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// A Route is the way out of the home. A mapping is good for as long as that stays the same.
type Route struct{ Gateway, Source netip.Addr }

// DefaultRoute reads the routing table, and sends nothing.
func DefaultRoute() Route {
	routes, err := netroute.New()
	if err != nil {
		return Route{}
	}
	_, via, from, _ := routes.Route(netip.MustParseAddr("203.0.113.1").AsSlice()) // It stands for any far address.
	gateway, _ := netip.AddrFromSlice(via)
	source, _ := netip.AddrFromSlice(from)
	return Route{gateway.Unmap(), source.Unmap()}
}

func findRouter(ctx context.Context, gateway, source netip.Addr) router {
	r := natPMP{gateway}
	if _, err := r.outsideIP(ctx); err == nil {
		return r
	}
	return findUPnP(ctx, gateway, source)
}

// hold renews the mappings until ctx ends or the router stops granting them, and
// reports whether it ever did.
func hold(ctx context.Context, r router, inside []ma.Multiaddr, report func([]ma.Multiaddr)) (granted bool) {
	ports := make([]uint16, len(inside))
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), unmapTimeout)
		defer cancel()
		for i, addr := range inside {
			if ports[i] != 0 {
				r.remove(ctx, addr[1].Protocol().Name, address.Port(addr), ports[i])
			}
		}
	}()
	for {
		var outside []ma.Multiaddr
		ip, err := r.outsideIP(ctx)
		for i, addr := range inside {
			if err != nil {
				break
			}
			if port := forward(ctx, r, addr); port != 0 {
				ports[i] = port
				outside = append(outside, address.WithPort(address.WithIP(addr, ip), port))
			}
		}
		if ctx.Err() != nil {
			return granted
		}
		report(outside)
		if len(outside) == 0 {
			return granted
		}
		granted = true
		if !pause(ctx, renewEvery) {
			return granted
		}
	}
}

// forward returns zero if the router grants no port.
func forward(ctx context.Context, r router, addr ma.Multiaddr) uint16 {
	inside := address.Port(addr)
	for try := range uint16(portTries) {
		if port, err := r.forward(ctx, addr[1].Protocol().Name, inside, inside+try*portStep); err == nil {
			return port
		}
	}
	return 0
}
