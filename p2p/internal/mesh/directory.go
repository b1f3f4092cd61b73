package mesh

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multihash"

	"kith/crypto"
	"kith/p2p/internal/address"
)

const (
	dhtPrefix   = "/kith"
	dhtProtocol = dhtPrefix + "/kad/1.0.0"
	dhtTimeout  = 10 * time.Second
)

// A directory is the swarm's DHT. It gives hints: where a member is now, and which
// hosts hold an owner's chunks. Whatever it misses, the roster covers more slowly.
type directory struct {
	host    memberHost
	gate    gate
	members *membership

	dht atomic.Pointer[dht.IpfsDHT] // Nil until start.
}

func (d *directory) start() error {
	started, err := dht.New(dhtHost{d.host, d.gate, d.members},
		dht.ProtocolPrefix(dhtPrefix), dht.Mode(dht.ModeServer), dht.DisableValues(),
		dht.ProviderDatastore(newProviderRecords()),
		// The links fill the table. Refreshing it would dial all over a big swarm.
		dht.DisableAutoRefresh(),
		dht.AddressFilter(func(addrs []ma.Multiaddr) []ma.Multiaddr { return ma.FilterAddrs(addrs, d.gate.allows) }),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return d.members.admits(p) }),
		dht.QueryFilter(func(_ any, p peer.AddrInfo) bool { return d.members.admits(p.ID) }))
	if err != nil {
		return fmt.Errorf("starting the DHT: %w", err)
	}
	d.dht.Store(started)
	return nil
}

func (d *directory) close() error {
	if started := d.dht.Load(); started != nil {
		return started.Close()
	}
	return nil
}

// add puts a member that has just said hello in the routing table. The DHT saw it
// connect, but may have taken it for a stranger then.
func (d *directory) add(p peer.ID) {
	if started := d.dht.Load(); started != nil {
		_, _ = started.RoutingTable().TryAddPeer(p, true, true) // A full bucket is no loss.
	}
}

// lookUp asks the DHT where a member is, and reports whether that led to a connection.
func (d *directory) lookUp(ctx context.Context, device crypto.DeviceID) bool {
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	_, _ = d.dht.Load().FindPeer(ctx, peerOf(device)) // It dials the addresses that it hears of.
	return len(d.host.Network().ConnsToPeer(peerOf(device))) > 0
}

func hostingKey(owner crypto.OwnerID) cid.Cid {
	hash, _ := multihash.Sum(slices.Concat([]byte("kith v1 hosts of "), owner[:]), multihash.SHA2_256, -1) // SHA-256 is always there.
	return cid.NewCidV1(cid.Raw, hash)
}

func (d *directory) announceHosting(ctx context.Context, owner crypto.OwnerID) error {
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	return d.dht.Load().Provide(ctx, hostingKey(owner), true)
}

func (d *directory) findHosts(ctx context.Context, owner crypto.OwnerID) []crypto.DeviceID {
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	var hosts []crypto.DeviceID
	for found := range d.dht.Load().FindProvidersAsync(ctx, hostingKey(owner), 0) {
		if device, ok := deviceOf(found.ID); ok && d.members.roster().Admits(device) && !slices.Contains(hosts, device) {
			hosts = append(hosts, device)
		}
	}
	return hosts
}

// dhtHost has the DHT tell, and dial, the addresses in this device's roster.
type dhtHost struct {
	memberHost
	gate    gate
	members *membership
}

func (h dhtHost) Addrs() []ma.Multiaddr { return h.Peerstore().Addrs(h.ID()) }

func (h dhtHost) Peerstore() peerstore.Peerstore {
	return rosterAddresses{h.Host.Peerstore(), h.members}
}

func (h dhtHost) Connect(ctx context.Context, to peer.AddrInfo) error {
	to.Addrs = ma.FilterAddrs(h.Peerstore().Addrs(to.ID), h.gate.allows) // The hints that it has heard are dialled too.
	return h.Host.Connect(ctx, to)
}

// rosterAddresses is a peerstore that takes its addresses from the roster.
type rosterAddresses struct {
	peerstore.Peerstore
	members *membership
}

func (s rosterAddresses) Addrs(p peer.ID) []ma.Multiaddr {
	if !s.members.admits(p) {
		return nil
	}
	device, _ := deviceOf(p)
	member, _ := s.members.roster().Member(device)
	return address.Parse(member.Addresses)
}

func (s rosterAddresses) PeerInfo(p peer.ID) peer.AddrInfo {
	return peer.AddrInfo{ID: p, Addrs: s.Addrs(p)}
}
