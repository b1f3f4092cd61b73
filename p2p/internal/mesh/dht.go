package mesh

import (
	"context"
	"fmt"
	"slices"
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

// The DHT gives hints: where a member is now, and which hosts hold an owner's
// chunks. Whatever it misses, the roster covers more slowly.
const (
	dhtPrefix   = "/kith"
	dhtProtocol = dhtPrefix + "/kad/1.0.0"
	dhtTimeout  = 10 * time.Second
)

// dhtHost has the DHT tell, and dial, the addresses in this device's roster.
type dhtHost struct{ memberHost }

func (h dhtHost) Addrs() []ma.Multiaddr { return h.Peerstore().Addrs(h.ID()) }

func (h dhtHost) Peerstore() peerstore.Peerstore { return rosterAddresses{h.Host.Peerstore(), h.m} }

func (h dhtHost) Connect(ctx context.Context, to peer.AddrInfo) error {
	to.Addrs = ma.FilterAddrs(h.Peerstore().Addrs(to.ID), h.m.gate.allows) // The hints that it has heard are dialled too.
	return h.Host.Connect(ctx, to)
}

type rosterAddresses struct {
	peerstore.Peerstore
	m *Mesh
}

func (s rosterAddresses) Addrs(p peer.ID) []ma.Multiaddr {
	if !s.m.admits(p) {
		return nil
	}
	device, _ := deviceOf(p)
	member, _ := s.m.Roster().Member(device)
	return address.Parse(member.Addresses)
}

func (s rosterAddresses) PeerInfo(p peer.ID) peer.AddrInfo {
	return peer.AddrInfo{ID: p, Addrs: s.Addrs(p)}
}

func (m *Mesh) startDHT() error {
	d, err := dht.New(dhtHost{memberHost{m.host, m}},
		dht.ProtocolPrefix(dhtPrefix), dht.Mode(dht.ModeServer), dht.DisableValues(),
		dht.ProviderDatastore(newProviderRecords()),
		// The links fill the table. Refreshing it would dial all over a big swarm.
		dht.DisableAutoRefresh(),
		dht.AddressFilter(func(addrs []ma.Multiaddr) []ma.Multiaddr { return ma.FilterAddrs(addrs, m.gate.allows) }),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return m.admits(p) }),
		dht.QueryFilter(func(_ any, p peer.AddrInfo) bool { return m.admits(p.ID) }))
	if err != nil {
		return fmt.Errorf("starting the DHT: %w", err)
	}
	m.dht.Store(d)
	return nil
}

// enterInDHT adds a member that has just said hello. The DHT saw it connect, but
// may have taken it for a stranger then.
func (m *Mesh) enterInDHT(p peer.ID) {
	if d := m.dht.Load(); d != nil {
		_, _ = d.RoutingTable().TryAddPeer(p, true, true) // A full bucket is no loss.
	}
}

// lookUp asks the DHT where a member is, and reports whether it was there.
func (m *Mesh) lookUp(device crypto.DeviceID) bool {
	ctx, cancel := context.WithTimeout(m.ctx, dhtTimeout)
	defer cancel()
	_, _ = m.dht.Load().FindPeer(ctx, peerOf(device)) // It dials the addresses that it hears of.
	return m.isConnected(peerOf(device))
}

func hostingKey(owner crypto.OwnerID) cid.Cid {
	hash, _ := multihash.Sum(slices.Concat([]byte("kith v1 hosts of "), owner[:]), multihash.SHA2_256, -1) // SHA-256 is always there.
	return cid.NewCidV1(cid.Raw, hash)
}

// AnnounceHosting records in the DHT that this device holds an owner's chunks.
// The record lasts two days, or until the members that store it restart.
func (m *Mesh) AnnounceHosting(ctx context.Context, owner crypto.OwnerID) error {
	if err := m.Start(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	return m.dht.Load().Provide(ctx, hostingKey(owner), true)
}

// FindHosts returns the members that have announced that they hold an owner's chunks.
func (m *Mesh) FindHosts(ctx context.Context, owner crypto.OwnerID) []crypto.DeviceID {
	if m.Start() != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	var hosts []crypto.DeviceID
	for found := range m.dht.Load().FindProvidersAsync(ctx, hostingKey(owner), 0) {
		if device, ok := deviceOf(found.ID); ok && m.Roster().Admits(device) && !slices.Contains(hosts, device) {
			hosts = append(hosts, device)
		}
	}
	return hosts
}
