package portmap

import (
	"context"
	"net/netip"
	"net/url"
	"strings"

	"github.com/huin/goupnp"
	igd "github.com/huin/goupnp/dcps/internetgateway2"
	"github.com/huin/goupnp/httpu"
	"github.com/huin/goupnp/ssdp"
)

// A connectionService is what UPnP's three kinds of them have in common.
type connectionService interface {
	GetServiceClient() *goupnp.ServiceClient
	GetExternalIPAddressCtx(ctx context.Context) (string, error)
	AddPortMappingCtx(ctx context.Context, remote string, outside uint16, protocol string, inside uint16, client string, enabled bool, description string, lease uint32) error
	DeletePortMappingCtx(ctx context.Context, remote string, outside uint16, protocol string) error
}

type uPnP struct {
	service connectionService
	source  netip.Addr
}

// findUPnP returns nil if the gateway has no UPnP. Any machine can answer a search
// and name any URL, so only the gateway's own are followed.
func findUPnP(ctx context.Context, gateway, source netip.Addr) router {
	client, err := httpu.NewHTTPUClientAddr(source.String())
	if err != nil {
		return nil
	}
	defer client.Close()
	search, cancel := context.WithTimeout(ctx, callTimeout/2)
	defer cancel()
	answers, _ := ssdp.RawSearch(search, client, ssdp.UPNPRootDevice, 2) // An error leaves none.
	for _, answer := range answers {
		location, err := answer.Location()
		if err != nil || location.Hostname() != gateway.String() {
			continue
		}
		for _, service := range connectionServices(ctx, location) {
			r := uPnP{service, source}
			if service.GetServiceClient().Service.ControlURL.URL.Hostname() != gateway.String() {
				continue
			}
			if ip, err := r.outsideIP(ctx); err == nil && !ip.IsUnspecified() {
				return r
			}
		}
	}
	return nil
}

func connectionServices(ctx context.Context, location *url.URL) []connectionService {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	root, err := goupnp.DeviceByURLCtx(ctx, location)
	if err != nil {
		return nil
	}
	// Each fails only for a router that lacks that kind.
	second, _ := igd.NewWANIPConnection2ClientsFromRootDevice(root, location)
	first, _ := igd.NewWANIPConnection1ClientsFromRootDevice(root, location)
	dialUp, _ := igd.NewWANPPPConnection1ClientsFromRootDevice(root, location)
	return appendServices(appendServices(appendServices(nil, second), first), dialUp)
}

func appendServices[S connectionService](all []connectionService, more []S) []connectionService {
	for _, service := range more {
		all = append(all, service)
	}
	return all
}

func (r uPnP) outsideIP(ctx context.Context) (netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	text, err := r.service.GetExternalIPAddressCtx(ctx)
	if err != nil {
		return netip.Addr{}, err
	}
	return netip.ParseAddr(text)
}

func (r uPnP) forward(ctx context.Context, protocol string, inside, outside uint16) (uint16, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	add := func(seconds uint32) error {
		return r.service.AddPortMappingCtx(ctx, "", outside, strings.ToUpper(protocol), inside, r.source.String(), true, "kith", seconds)
	}
	if add(uint32(lease.Seconds())) == nil {
		return outside, nil
	}
	return outside, add(0) // Some routers grant only mappings that have no end.
}

func (r uPnP) remove(ctx context.Context, protocol string, _, outside uint16) {
	_ = r.service.DeletePortMappingCtx(ctx, "", outside, strings.ToUpper(protocol)) // Else its lease ends it.
}
