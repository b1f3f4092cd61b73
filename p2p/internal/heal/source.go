package heal

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/placement"
)

// nearestSource returns the holder that makes a chunk's new copies: the one at the site of most
// of the hosts that get them, and of those the first in rendezvous order. Every holder comes to
// the same answer, since it goes by the roster and not by its own connections.
func (c *check) nearestSource(id crypto.ID, holders, picks []crypto.DeviceID) crypto.DeviceID {
	sites := c.roster.Sites()
	distant := func(holder crypto.DeviceID) (n int) {
		for _, pick := range picks {
			if sites.Distance(holder, pick) != redundancy.Together {
				n++
			}
		}
		return n
	}
	if c.catchingUp && slices.Contains(holders, c.self) { // The first release would not act until its next check.
		holders = slices.DeleteFunc(slices.Clone(holders), func(holder crypto.DeviceID) bool {
			member, _ := c.roster.Member(holder)
			return !member.Serves && holder != c.self
		})
	}
	return slices.MinFunc(placement.Order(c.roster, id, holders), func(a, b crypto.DeviceID) int { return cmp.Compare(distant(a), distant(b)) })
}

// CatchUp is the part of a check that a host which has just appeared is waiting for: it
// compares notes and catalogs, and makes the copies that are short. It returns the bytes that it sent.
func (h *Healer) CatchUp(ctx context.Context) (int64, error) {
	c, err := h.begin(ctx, false)
	if err != nil {
		return 0, err
	}
	defer c.end()
	h.checks-- // It takes no check's place.
	c.catchingUp = true
	for _, step := range []func(context.Context) error{c.compare, c.weighSites, c.repair} {
		if ctx.Err() == nil {
			err = errors.Join(err, step(ctx))
		}
	}
	return c.sent.Load(), errors.Join(err, ctx.Err(), h.memory.save())
}
