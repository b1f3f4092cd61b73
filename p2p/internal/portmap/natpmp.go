package portmap

import (
	"context"
	"net/netip"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
)

// pmpTimeout allows three tries. The library cannot be cancelled, so it is short.
const pmpTimeout = time.Second

type natPMP struct{ gateway netip.Addr }

func (r natPMP) client() *natpmp.Client {
	return natpmp.NewClientWithTimeout(r.gateway.AsSlice(), pmpTimeout)
}

func (r natPMP) outsideIP(context.Context) (netip.Addr, error) {
	result, err := r.client().GetExternalAddress()
	if err != nil {
		return netip.Addr{}, err
	}
	return netip.AddrFrom4(result.ExternalIPAddress), nil
}

func (r natPMP) forward(ctx context.Context, protocol string, inside, outside uint16) (uint16, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	result, err := r.client().AddPortMapping(protocol, int(inside), int(outside), int(lease.Seconds()))
	if err != nil {
		return 0, err
	}
	return result.MappedExternalPort, nil
}

func (r natPMP) remove(_ context.Context, protocol string, inside, _ uint16) {
	_, _ = r.client().AddPortMapping(protocol, int(inside), 0, 0) // Else its lease ends it.
}
