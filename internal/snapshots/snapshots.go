// Package snapshots is what the app asks of package backup beyond its released names. Like
// package swarm, it declares them where only kith can see them, and package backup sets them.
package snapshots

import (
	"context"
	"iter"

	"kith/crypto"
)

// A Source gives verified chunks.
type Source interface {
	Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error)
}

// ContentOf yields the data chunks of a path in a snapshot and of all below it, in the order
// of their files. A chunk may come more than once. root is as a catalog record has it.
var ContentOf func(ctx context.Context, from Source, root []byte, path string) iter.Seq2[crypto.ID, error]
