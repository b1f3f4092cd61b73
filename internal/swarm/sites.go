package swarm

import (
	"context"
	"iter"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
)

// A Place is where a member lives, as this device sees it.
type Place struct {
	// Site is empty if nothing is known of it.
	Site string
	// Given says that the member's own user named the site. Otherwise it is a guess.
	Given bool
	// Visiting says that it is in another site's home just now.
	Visiting bool
	// Distance is from this device's site to its own, and Reach to the site that its copies count for.
	Distance, Reach redundancy.Distance
}

// A Census is a p2p.Census, which this package cannot name.
type Census interface{ Safe() bool }

// A SiteCensus says how a device's snapshots are spread over sites.
type SiteCensus struct {
	// Reach is the distance to the farthest host.
	Reach redundancy.Distance
	// Least is the fewest sites, known to be apart, at which anything has a copy.
	Least int
	// Lacking are the chunks that have no copy as far away as Reach, and CatalogLacking says the same of the catalog.
	Lacking        space.Usage
	CatalogLacking bool
	// Counted says that everything has as many copies as it should, wherever they are.
	Counted bool
}

// Contents tells a node what the device's chunks are part of. It is asked only when the
// other sites may be too small for all of them.
type Contents interface {
	// Folders returns the newest snapshot of each folder, the user's first choice first.
	Folders() ([]Folder, error)
	// Incoming returns the most that the running backup may add, or zero if that cannot be known.
	Incoming(ctx context.Context) int64
}

// A Folder is one source in one snapshot.
type Folder struct {
	Path string
	// Chunks yields all that it takes to restore it: the listings, and then the files' contents in order.
	Chunks func(context.Context) iter.Seq2[crypto.ID, error]
}

// A Shortage is what does not fit at the other sites.
type Shortage struct {
	// Folders are those whose newest snapshot is not whole there.
	Folders []string
	// Bytes is how much more room it would take to hold every snapshot.
	Bytes int64
}
