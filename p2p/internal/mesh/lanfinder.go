package mesh

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/p2p/internal/address"
	"kith/p2p/internal/lan"
)

const (
	// findFor is how long answers on the local network are waited for.
	findFor = time.Second
	// While a member is offline, the local network is asked after gaps that grow to lastFind.
	lastFind = 30 * time.Second
	saltSize = 8
)

// A lanFinder lets members on one local network find each other by mDNS.
type lanFinder struct {
	host     *node
	tasks    *tasks
	members  *membership
	conns    *connections
	listener *listener
	gossip   *gossip
	links    *links
}

// tagOf names a device on the local network: a salt, and a hash that takes the
// convergence secret. Strangers cannot tell whose it is, or follow it from place to place.
func (f *lanFinder) tagOf(device crypto.DeviceID, salt []byte) lan.Tag {
	secret := f.members.secret()
	sum := crypto.Hash(slices.Concat([]byte("kith v1 name on a local network"), secret[:], salt, device[:]))
	return lan.Tag(slices.Concat(salt, sum[:]))
}

func (f *lanFinder) answer(ctx context.Context, networks address.Networks) {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // It never fails.
	lan.Answer(ctx, networks, lan.Device{Tag: f.tagOf(f.members.self(), salt), Addresses: f.listener.addresses()})
}

// search finds members whose addresses in the roster are out of date.
func (f *lanFinder) search(ctx context.Context, networks address.Networks) {
	for gap := findFor; ctx.Err() == nil; gap = min(2*gap, lastFind) {
		missing := slices.DeleteFunc(f.members.others(), func(d crypto.DeviceID) bool { return f.host.directConn(peerOf(d)) != nil })
		if len(missing) > 0 {
			for _, found := range findOnce(ctx, networks) {
				hasTag := func(d crypto.DeviceID) bool { return f.tagOf(d, found.Tag[:saltSize]) == found.Tag }
				if i := slices.IndexFunc(missing, hasTag); i >= 0 {
					f.tasks.spawn(func() { f.dialFound(missing[i], found.Addresses) })
				}
			}
		}
		f.tasks.pause(gap, ctx.Done())
	}
}

func findOnce(ctx context.Context, networks address.Networks) []lan.Device {
	ctx, cancel := context.WithTimeout(ctx, findFor)
	defer cancel()
	return lan.Find(ctx, networks)
}

// dialFound dials a member at addresses that are not from the roster. In a big swarm
// that would only make idle connections, unless this device has lost all the others.
func (f *lanFinder) dialFound(device crypto.DeviceID, addrs []ma.Multiaddr) {
	if len(f.members.roster().Active()) > smallSwarm && len(f.links.neighbours()) >= ownLinks && !f.conns.online(device) {
		return
	}
	ctx, cancel := context.WithTimeout(f.tasks.ctx, dialTimeout)
	defer cancel()
	if dialDirect(ctx, f.host, peer.AddrInfo{ID: peerOf(device), Addrs: addrs}) == nil {
		_ = f.gossip.sync(ctx, device) // That brings its addresses, and with them a link.
	}
}
