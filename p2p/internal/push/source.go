package push

import (
	"context"
	"errors"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/fetch"
)

// A Source reads the owner's chunks from the private space first, and then from
// their holders. It is safe for concurrent use.
type Source struct {
	private *space.Private
	fetcher *fetch.Fetcher
	alone   bool
}

// Source returns a source for one job. damaged, if set, hears of each bad copy.
func (p *Pusher) Source(damaged func(host crypto.DeviceID, id crypto.ID)) *Source {
	fetcher := &fetch.Fetcher{Mesh: p.mesh, Client: p.reader}
	fetcher.Likely = func(ctx context.Context) []crypto.DeviceID {
		p.mesh.CatchUp(ctx) // The chunks may have moved to hosts that joined since the last run.
		hosts, _ := p.ReachHosts(ctx)
		return hosts
	}
	fetcher.Faulty = func(host crypto.DeviceID, id crypto.ID, why swarm.Doubt) {
		if confirmed, _ := p.confirmedBy(host, []crypto.ID{id}); len(confirmed) > 0 {
			p.doubts.raise(host, why, crypto.ID{})
		}
		if damaged != nil && why == swarm.LostCopy {
			damaged(host, id)
		}
	}
	return &Source{p.private, fetcher, len(p.mesh.Roster().Active()) == 1}
}

// errLost means that a chunk is neither here nor on any host.
var errLost = errors.New("a chunk is missing or damaged in the private space, and there is no host to get it from; the next backup seals it again if its file is still there")

// Get returns a verified chunk. A damaged local copy is replaced on the way.
func (s *Source) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, localErr := s.private.Get(ctx, id)
	if localErr == nil {
		return chunk, nil
	}
	var known []crypto.DeviceID
	if entries, _, _ := s.private.Entries([]crypto.ID{id}); len(entries) == 1 { // Without it, the hosts are asked.
		known = entries[0].Holders
	}
	chunk, err := s.fetcher.Get(ctx, id, known)
	damaged := errors.Is(localErr, space.ErrDamaged)
	switch {
	case err == nil && damaged:
		_ = s.private.Restock(chunk) // The hosts still have it if this fails.
	case err == nil || ctx.Err() != nil:
	case !damaged && !errors.Is(localErr, space.ErrAbsent):
		err = errors.Join(localErr, err)
	case s.alone:
		err = errLost
	}
	return chunk, err
}
