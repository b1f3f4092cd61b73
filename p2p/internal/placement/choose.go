// Package placement decides which hosts get new copies of a chunk, and gets the
// copies there. Owners and repairing hosts both use it, so they pick the same hosts.
package placement

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"kith/crypto"
	"kith/internal/redundancy"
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

// Hosts returns the hosts, other than self, on which an owner's chunks are placed. If any
// host is at another site than self, so is one of them.
func Hosts(r *roster.Roster, owner crypto.OwnerID, self crypto.DeviceID) []crypto.DeviceID {
	hosts := Order(r, owner, r.Devices(func(m roster.Member) bool { return m.Hosts() && m.Device != self }))
	if len(hosts) <= MaxHosts {
		return hosts
	}
	farthest := slices.MaxFunc(hosts, func(a, b crypto.DeviceID) int {
		return cmp.Compare(r.Sites().Reach(self, a), r.Sites().Reach(self, b))
	})
	if !slices.Contains(hosts[:MaxHosts], farthest) {
		hosts[MaxHosts-1] = farthest
	}
	return hosts[:MaxHosts]
}

// A Holder is a host with a copy, as the rule for redundancy takes it.
type Holder = redundancy.Holder[crypto.DeviceID, crypto.OwnerID]

// A Goal is how many copies a device's chunks should have.
type Goal = redundancy.Goal[crypto.DeviceID, crypto.OwnerID]

// Holders looks devices up in the roster.
func Holders(r *roster.Roster, devices []crypto.DeviceID) []Holder {
	holders := make([]Holder, len(devices))
	for i, device := range devices {
		member, _ := r.Member(device)
		holders[i] = Holder{Device: device, Owner: member.Owner, Site: r.Sites().OfCopies(device)}
	}
	return holders
}

// Residents is Holders with the sites at which the devices live, even while they visit another.
// That is the site to go by for a claimant, and for a host that would delete its copy.
func Residents(r *roster.Roster, devices ...crypto.DeviceID) []Holder {
	residents := Holders(r, devices)
	for i, device := range devices {
		residents[i].Site = r.Sites().Of(device)
	}
	return residents
}

// choose picks n candidates, ranked in rendezvous order, or more if the spread over sites needs it.
func choose(r *roster.Roster, spread redundancy.Spread, id crypto.ID, holders, candidates []crypto.DeviceID, n int) (picks []crypto.DeviceID) {
	for _, pick := range redundancy.Pick(spread, Holders(r, holders), Holders(r, Order(r, id, candidates)), n) {
		picks = append(picks, pick.Device)
	}
	return picks
}
