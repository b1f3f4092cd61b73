package device

import (
	"context"
	"sync"
	"time"

	"kith/app/internal/settings"
	"kith/p2p"
)

const (
	// readerPatience is how long a job that only reads waits for a swarm that does not answer.
	readerPatience = 3 * time.Second
	// freshFor spares a mount, which asks again and again, from catching up each time.
	freshFor = time.Minute
)

// freshness is when the roster was last brought up to date.
type freshness struct {
	sync.Mutex
	at time.Time
}

// A connector brings the roster up to date. Without a daemon it is as the last command left
// it, perhaps weeks ago, so each job first catches up as far as it needs.
type connector struct {
	settings func() *settings.Settings
	serving  bool
	node     *p2p.Node

	fresh freshness
}

// connect starts the node and exchanges rosters with every neighbour. A device that is
// alone, and was not told where to listen, stays off the network until it serves or invites.
func (c *connector) connect(ctx context.Context) error {
	if c.node.Alone() && len(c.settings().Listen) == 0 {
		return nil
	}
	if err := c.node.Start(); err != nil {
		return err
	}
	c.node.Refresh(ctx)
	c.fresh.Lock()
	defer c.fresh.Unlock()
	c.fresh.at = time.Now()
	return ctx.Err()
}

// catchUp is connect for a job that only reads. It can do without the network.
func (c *connector) catchUp(ctx context.Context) {
	c.fresh.Lock()
	defer c.fresh.Unlock()
	if c.serving || c.node.Alone() || time.Since(c.fresh.at).Abs() < freshFor || c.node.Start() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, readerPatience)
	defer cancel()
	c.node.CatchUp(ctx)
	c.fresh.at = time.Now()
}
