package prune

import (
	"context"
	"encoding/binary"
	"slices"
	"sync/atomic"

	"kith/crypto"
	"kith/election"
	"kith/internal/redundancy"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// peerOf returns a device's short name, by which elections know it: the first 8 bytes of its ID.
func peerOf(device crypto.DeviceID) election.Peer {
	return election.Peer(binary.BigEndian.Uint64(device[:]))
}

func peersOf(devices []crypto.DeviceID) []election.Peer {
	peers := make([]election.Peer, len(devices))
	for i, device := range devices {
		peers[i] = peerOf(device)
	}
	return peers
}

// A view shows the mesh to the machine, in short names. It is safe for concurrent use.
type view struct {
	mesh  *mesh.Mesh
	names atomic.Pointer[names]
	dials chan struct{}
}

// parallelDials paces new connections. An election has a device meet dozens of
// members at one moment, and on a slow one that many handshakes would all time out.
const parallelDials = 3

func newView(m *mesh.Mesh) *view { return &view{mesh: m, dials: make(chan struct{}, parallelDials)} }

// connect dials a member, in its turn, unless it is connected.
func (s *view) connect(ctx context.Context, device crypto.DeviceID) error {
	if s.mesh.Online(device) {
		return nil
	}
	s.dials <- struct{}{}
	defer func() { <-s.dials }()
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.mesh.Connect(ctx, device)
}

// names maps short names to the active members of one roster. Of two devices
// with the same short name only one is listed, and the other sits elections out.
type names struct {
	roster  *roster.Roster
	members map[election.Peer]roster.Member
	devices map[election.Peer]crypto.DeviceID // Former members too, as they may have claims.
	hosts   []placement.Holder
}

func (s *view) members() map[election.Peer]roster.Member { return s.current().members }

func (s *view) current() *names {
	r := s.mesh.Roster()
	n := s.names.Load()
	if n == nil || n.roster != r {
		n = &names{r, map[election.Peer]roster.Member{}, map[election.Peer]crypto.DeviceID{}, placement.Holders(r, r.Devices(roster.Member.Hosts))}
		for _, m := range r.Members() {
			n.devices[peerOf(m.Device)] = m.Device
		}
		for _, device := range r.Active() {
			if self := s.mesh.Self(); device == self || peerOf(device) != peerOf(self) {
				n.members[peerOf(device)], _ = r.Member(device)
			}
		}
		s.names.Store(n)
	}
	return n
}

func (s *view) device(peer election.Peer) (crypto.DeviceID, bool) {
	member, ok := s.members()[peer]
	return member.Device, ok
}

func (s *view) Members() int { return len(s.members()) }

func (s *view) Copies() int {
	k, _ := s.mesh.Roster().Copies()
	return k
}

func (s *view) Owner(peer election.Peer) (uint64, bool) {
	member, ok := s.members()[peer]
	return binary.BigEndian.Uint64(member.Owner[:]), ok
}

// Site lets elections and handovers keep copies at several sites.
func (s *view) Site(peer election.Peer) (home, ofCopies *redundancy.Site) {
	n := s.current()
	return n.roster.Sites().Of(n.devices[peer]), n.roster.Sites().OfCopies(n.devices[peer])
}

// Parties lets a winner see whether a handover would cost a site. A deposit that cannot be
// read has none, and the disk will not vouch for it either.
func (s *view) Parties(asked election.Deposit) (winners, claimants []election.Peer) {
	dep, _ := wire.Decode[deposit](asked.Claims)
	return dep.Winners, peersOf(dep.Claims.Claimants())
}

func (s *view) Neighbours() []election.Peer {
	members := s.members()
	return peersOf(slices.DeleteFunc(s.mesh.Neighbours(), func(d crypto.DeviceID) bool { return members[peerOf(d)].Device != d }))
}
