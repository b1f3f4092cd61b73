package lan

import (
	"context"
	"net"
	"slices"
	"sync"

	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/time/rate"

	"kith/p2p/internal/address"
)

const (
	// answerRate is how many queries a second get an answer, on each link.
	answerRate, answerBurst = 20, 64
	// maxFound bounds the devices that one query finds on each link.
	maxFound = 256
)

// A link is one interface, by IPv4 or by IPv6.
type link struct {
	iface    net.Interface
	networks address.Networks
	protocol string
	group    *net.UDPAddr
}

// eachLink runs do for every link that has multicast, all at once, and waits for them.
func eachLink(networks address.Networks, do func(link)) {
	interfaces, _ := net.Interfaces() // A machine that cannot list them has no links.
	var running sync.WaitGroup
	for _, iface := range interfaces {
		own := networks.On(iface.Index)
		if len(own) == 0 || iface.Flags&net.FlagMulticast == 0 || iface.Flags&net.FlagLoopback != 0 {
			continue
		}
		for protocol, group := range map[string]string{"udp4": "224.0.0.251", "udp6": "ff02::fb"} {
			running.Go(func() { do(link{iface, own, protocol, &net.UDPAddr{IP: net.ParseIP(group), Port: 5353}}) })
		}
	}
	running.Wait()
}

// Answer tells queriers of a device until ctx ends. Each hears only of the
// addresses on its own link.
func Answer(ctx context.Context, networks address.Networks, d Device) {
	eachLink(networks, func(l link) {
		here := slices.DeleteFunc(slices.Clone(d.Addresses), func(a ma.Multiaddr) bool { return !l.networks.Has(address.IP(a)) })
		if len(here) > 0 {
			l.answer(ctx, Device{d.Tag, here})
		}
	})
}

func (l link) answer(ctx context.Context, d Device) {
	conn, err := net.ListenMulticastUDP(l.protocol, &l.iface, l.group)
	if err != nil {
		return // The link lacks this version of IP.
	}
	limiter := rate.NewLimiter(answerRate, answerBurst)
	l.receive(ctx, conn, func(packet []byte, from *net.UDPAddr) {
		if id, asks := decodeQuery(packet); asks && limiter.Allow() {
			if answer, err := encodeAnswer(id, d); err == nil {
				_, _ = conn.WriteToUDP(answer, from) // The querier asks again.
			}
		}
	})
}

// receive passes on the packets that come from the link. It closes conn when ctx ends.
func (l link) receive(ctx context.Context, conn *net.UDPConn, handle func([]byte, *net.UDPAddr)) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	for packet := make([]byte, maxPacket); ; {
		// Windows reports a packet that is too long as an error, with what fitted.
		n, from, err := conn.ReadFromUDP(packet)
		if err != nil && n == 0 {
			return
		}
		if err == nil && l.isFromLink(from) {
			handle(packet[:n], from)
		}
	}
}

func (l link) isFromLink(from *net.UDPAddr) bool {
	return l.networks.OnLink(from.AddrPort().Addr()) && (from.Zone == "" || from.Zone == l.iface.Name)
}

// Find asks once on every link, and returns the devices that answered before ctx ended.
func Find(ctx context.Context, networks address.Networks) []Device {
	var mu sync.Mutex
	var found []Device
	eachLink(networks, func(l link) {
		conn, err := l.ask()
		if err != nil {
			return // The link lacks this version of IP.
		}
		count := 0
		l.receive(ctx, conn, func(packet []byte, _ *net.UDPAddr) {
			d, ok := decodeAnswer(packet, l.networks)
			mu.Lock()
			defer mu.Unlock()
			if ok && count < maxFound && !slices.ContainsFunc(found, func(other Device) bool { return other.Tag == d.Tag }) {
				found = append(found, d)
				count++
			}
		})
	})
	return found
}

// ask sends the query, and returns the socket to which the answers come.
func (l link) ask() (*net.UDPConn, error) {
	query, err := encodeQuery()
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP(l.protocol, nil)
	if err != nil {
		return nil, err
	}
	if l.protocol == "udp4" {
		err = ipv4.NewPacketConn(conn).SetMulticastInterface(&l.iface)
	} else {
		err = ipv6.NewPacketConn(conn).SetMulticastInterface(&l.iface)
	}
	if err == nil {
		_, err = conn.WriteToUDP(query, l.group)
	}
	if err != nil {
		conn.Close()
	}
	return conn, err
}
