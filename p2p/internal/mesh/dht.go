package mesh

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multihash"

	"kith/crypto"
)

// The DHT gives hints: where a member is now, and which hosts hold an owner's
// chunks. Whatever it misses, the roster covers more slowly.
const (
	dhtPrefix  = "/kith"
	dhtTimeout = 10 * time.Second
)

// memberHost puts the membership check in front of the DHT's handler.
type memberHost struct {
	host.Host
	m *Mesh
}

func (h memberHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(id, h.m.membersOnly(handle))
}

func (m *Mesh) startDHT() error {
	admits := func(p peer.ID) bool {
		device, ok := deviceOf(p)
		return ok && m.Roster().Admits(device)
	}
	d, err := dht.New(memberHost{m.host, m},
		dht.ProtocolPrefix(dhtPrefix), dht.Mode(dht.ModeServer), dht.DisableValues(),
		// The links fill the table. Refreshing it would dial all over a big swarm.
		dht.DisableAutoRefresh(),
		dht.AddressFilter(m.filterAddrs),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return admits(p) }),
		dht.QueryFilter(func(_ any, p peer.AddrInfo) bool { return admits(p.ID) }))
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

// lookUp asks the DHT where a member is, and reports whether it heard of an address.
func (m *Mesh) lookUp(device crypto.DeviceID) bool {
	ctx, cancel := context.WithTimeout(m.ctx, dhtTimeout)
	defer cancel()
	found, err := m.dht.Load().FindPeer(ctx, peerOf(device))
	if err != nil {
		return false
	}
	m.host.Peerstore().AddAddrs(found.ID, m.filterAddrs(found.Addrs), peerstore.TempAddrTTL)
	return len(found.Addrs) > 0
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
