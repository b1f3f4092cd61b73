// Package redundancy is the one rule for a chunk's holders: whether the chunk can be
// read, how many copies it lacks, what it survives, who gets a new copy, and which
// copy may go. Whatever places, heals, evicts, prunes or judges copies asks it.
//
// It is pure. Callers decide whose word counts, and pass only those holders, each once.
// The type parameters are for names: elections use short ones, and the rest whole IDs.
package redundancy

import "slices"

// A Holder is a machine that keeps a whole copy of a chunk.
type Holder[D, O comparable] struct {
	Device D
	Owner  O
	Site   *Site
}

// Devices makes holders of devices whose owners and sites are not known. They will do for
// Readable and Lacking, which only count.
func Devices[D comparable](devices []D) []Holder[D, struct{}] {
	holders := make([]Holder[D, struct{}], len(devices))
	for i, device := range devices {
		holders[i].Device = device
	}
	return holders
}

// Readable reports whether a chunk can be had from these holders.
func Readable[D, O comparable](holders []Holder[D, O]) bool { return len(holders) > 0 }

// ToBeReadable returns how many more holders it takes for a chunk to be readable.
func ToBeReadable[D, O comparable](holders []Holder[D, O]) int { return Lacking(1, holders) }

// Lacking returns how many more holders it takes for a chunk to have k copies.
// This is all that a host goes by, since it cannot tell what a claimant has on its own disk.
func Lacking[D, O comparable](k int, holders []Holder[D, O]) int { return max(k-len(holders), 0) }

// Protects reports whether a copy on a device is a backup for those who claim the chunk.
// A copy on the only machine that wants it is none: it would be lost with the original.
func Protects[D comparable](device D, claimants []D) bool {
	return len(claimants) != 1 || claimants[0] != device
}

// MayHide reports whether so many of a swarm's hosts are silent that something which
// had all its copies could be on those hosts alone.
func MayHide(k, hosts, silent int) bool { return silent > 0 && silent >= min(k, hosts) }

func holds[D, O comparable](holders []Holder[D, O], device D) bool {
	return slices.ContainsFunc(holders, func(h Holder[D, O]) bool { return h.Device == device })
}
