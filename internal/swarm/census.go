package swarm

import (
	"time"

	"kith/backup/space"
	"kith/crypto"
)

// A Census says how safe a device's snapshots are, by what hosts have confirmed.
// The catalog counts as one more chunk: without it, the rest cannot be found.
type Census struct {
	Wanted int // The swarm's copies.
	Hosts  int // How many hosts the swarm has besides this device.
	// Least is the fewest confirmed copies that any chunk has, Elsewhere the fewest
	// on other machines, and Online the fewest that could be fetched just now.
	Least, Elsewhere, Online int
	// Survives is how many machines can be lost at once, whichever they are.
	Survives int
	// All the chunks that the snapshots need; those that lack copies; and those of
	// them that are not on this machine and have no confirmed copy at all.
	All, Short, Missing space.Usage
	// CatalogShort says that too few hosts have the latest record.
	CatalogShort bool
	// ByCopies counts the chunks that have 0, 1, 2, … copies.
	ByCopies []int64
	ByHost   map[crypto.DeviceID]HostCensus
}

// A HostCensus is what one host keeps for this device.
type HostCensus struct {
	space.Usage
	Confirmed time.Time
}

// Safe reports whether everything has all the copies that this swarm can give it, an off-site one included.
func (c Census) Safe() bool { return c.Short.Chunks == 0 && !c.CatalogShort }
