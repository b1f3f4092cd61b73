// Package standin runs nodes that stand in for the public libp2p network in tests. Each is stock
// go-libp2p: a DHT server, and a relay with the default limits. It knows no node but those it is
// given, so it cannot reach the real network.
package standin

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
)

// A Node is one introducer.
type Node struct {
	host.Host
	dht   *dht.IpfsDHT
	relay *relay.Relay
}

// Start listens on TCP and QUIC at an IPv4 address, and connects to other nodes.
func Start(ctx context.Context, ip string, others ...string) (*Node, error) {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/"+ip+"/tcp/0", "/ip4/"+ip+"/udp/0/quic-v1"), libp2p.DisableMetrics())
	if err != nil {
		return nil, err
	}
	n := &Node{Host: h}
	if n.relay, err = relay.New(h); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	if n.dht, err = dht.New(h, dht.Mode(dht.ModeServer)); err != nil {
		return nil, errors.Join(err, n.relay.Close(), h.Close())
	}
	for _, text := range others {
		other, err := peer.AddrInfoFromString(text)
		if err == nil {
			err = h.Connect(ctx, *other)
		}
		if err != nil {
			return nil, errors.Join(err, n.Close())
		}
	}
	return n, nil
}

// Address returns the node's TCP address with its ID, as a user would name it.
func (n *Node) Address() string {
	for _, addr := range n.Addrs() {
		if len(addr) == 2 {
			return addr.String() + "/p2p/" + n.ID().String()
		}
	}
	return ""
}

// Close stops the node.
func (n *Node) Close() error { return errors.Join(n.dht.Close(), n.relay.Close(), n.Host.Close()) }
