// Package placement decides which hosts get new copies of a chunk, and gets the
// copies there. Owners and repairing hosts both use it, so they pick the same hosts.
package placement

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"kith/crypto"
	"kith/p2p/internal/roster"
)

// MaxHosts is how many hosts one device places on.
const MaxHosts = 64

// Order sorts devices into rendezvous order for a key. A device comes first for a
// share of all keys in proportion to the space that it offers, and adding or
// removing one leaves the order of the others as it was.
func Order(r *roster.Roster, key [32]byte, devices []crypto.DeviceID) []crypto.DeviceID {
	waits := make(map[crypto.DeviceID]float64, len(devices))
	for _, device := range devices {
		member, _ := r.Member(device)
		hash := crypto.Hash(slices.Concat(key[:], device[:]))
		uniform := (float64(binary.BigEndian.Uint64(hash[:])>>12) + 0.5) / (1 << 52)
		waits[device] = -math.Log(uniform) / float64(max(member.Offered, 1))
	}
	return slices.SortedFunc(slices.Values(devices), func(a, b crypto.DeviceID) int {
		return cmp.Or(cmp.Compare(waits[a], waits[b]), a.Compare(b))
	})
}

// Hosts returns the hosts, other than self, on which an owner's chunks are placed.
func Hosts(r *roster.Roster, owner crypto.OwnerID, self crypto.DeviceID) []crypto.DeviceID {
	hosts := Order(r, owner, r.Devices(func(m roster.Member) bool { return m.Hosts() && m.Device != self }))
	return hosts[:min(len(hosts), MaxHosts)]
}

// choose picks up to n candidates in rendezvous order. If that would leave every
// copy with one owner, the last pick goes to the first candidate of another.
func choose(r *roster.Roster, id crypto.ID, holders, candidates []crypto.DeviceID, n int) []crypto.DeviceID {
	ordered := Order(r, id, candidates)
	if n >= len(ordered) {
		return ordered
	}
	picks := ordered[:n]
	all := slices.Concat(holders, picks)
	ofAnotherOwner := func(device crypto.DeviceID) bool {
		first, _ := r.Member(all[0])
		other, _ := r.Member(device)
		return first.Owner != other.Owner
	}
	if n > 0 && len(all) > 1 && !slices.ContainsFunc(all, ofAnotherOwner) {
		if i := slices.IndexFunc(ordered, ofAnotherOwner); i >= 0 {
			picks[n-1] = ordered[i]
		}
	}
	return picks
}

// A Goal is how many copies a device's chunks should have.
type Goal struct {
	Self   crypto.DeviceID
	Copies int // The swarm's k.
	Others int // How many hosts the swarm has besides Self.
}

// GoalOf returns a device's goal under a roster.
func GoalOf(r *roster.Roster, self crypto.DeviceID) Goal {
	k, _ := r.Copies()
	return Goal{self, k, len(r.Devices(func(m roster.Member) bool { return m.Hosts() && m.Device != self }))}
}

// Elsewhere counts the holders other than the device itself.
func (g Goal) Elsewhere(holders []crypto.DeviceID) int {
	if slices.Contains(holders, g.Self) {
		return len(holders) - 1
	}
	return len(holders)
}

// Missing returns how many more copies a chunk with these holders needs. The
// device's own public copy counts, so that pushing never undoes an election, but
// one copy must be elsewhere. With fewer than k other hosts, all of them will do.
func (g Goal) Missing(holders []crypto.DeviceID) int {
	elsewhere := g.Elsewhere(holders)
	return max(0, min(g.Copies-len(holders), g.Others-elsewhere), min(g.Others, 1)-elsewhere)
}
