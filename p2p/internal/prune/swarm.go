package prune

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"kith/crypto"
	"kith/election"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/roster"
)

// peerOf returns a device's short name.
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

// swarm shows the mesh to the machine, in short names. It is safe for concurrent use.
type swarm struct {
	mesh  *mesh.Mesh
	names atomic.Pointer[names]
}

// names maps short names to the active members of one roster. Of two devices
// with the same short name only one is listed, and the other sits elections out.
type names struct {
	roster  *roster.Roster
	members map[election.Peer]roster.Member
}

func (s *swarm) members() map[election.Peer]roster.Member {
	r, n := s.mesh.Roster(), s.names.Load()
	if n == nil || n.roster != r {
		n = &names{r, map[election.Peer]roster.Member{}}
		for _, device := range r.Active() {
			if self := s.mesh.Self(); device == self || peerOf(device) != peerOf(self) {
				n.members[peerOf(device)], _ = r.Member(device)
			}
		}
		s.names.Store(n)
	}
	return n.members
}

func (s *swarm) device(peer election.Peer) (crypto.DeviceID, bool) {
	member, ok := s.members()[peer]
	return member.Device, ok
}

func (s *swarm) Members() int { return len(s.members()) }

func (s *swarm) Copies() int {
	k, _ := s.mesh.Roster().Copies()
	return k
}

func (s *swarm) Owner(peer election.Peer) (uint64, bool) {
	member, ok := s.members()[peer]
	return binary.BigEndian.Uint64(member.Owner[:]), ok
}

func (s *swarm) Neighbours() []election.Peer {
	members := s.members()
	return peersOf(slices.DeleteFunc(s.mesh.Neighbours(), func(d crypto.DeviceID) bool { return members[peerOf(d)].Device != d }))
}
