package prune

import (
	"context"

	"kith/backup/space"
	"kith/election"
)

// HandOver deletes this host's copy of each chunk for which k of its note's other holders
// vouch: they prove that they have it, and take over its claims. It returns how much it deleted.
func (d *Driver) HandOver(ctx context.Context, notes []space.Note) (moved space.Usage, err error) {
	parcels := make([]election.Parcel, len(notes))
	for i, n := range notes {
		parcels[i] = election.Parcel{Chunk: election.ChunkID(n.ID), Size: n.Size}
		for _, holder := range n.Holders {
			if holder != d.cfg.Mesh.Self() {
				parcels[i].To = append(parcels[i].To, peerOf(holder))
			}
		}
	}
	s := d.enter()
	defer d.exit()
	ended := make(chan []election.Parcel, 1)
	s.drive(func(m *election.Machine) { m.Move(parcels, func(dropped []election.Parcel) { ended <- dropped }) })
	select {
	case dropped := <-ended:
		for _, p := range dropped {
			moved.Chunks++
			moved.Bytes += p.Size
		}
		return moved, nil
	case <-ctx.Done():
		return moved, ctx.Err()
	}
}
