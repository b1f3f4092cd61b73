package device

import (
	"context"
	"errors"
	"sync"
	"time"

	"kith/p2p"
)

// Without a daemon, the roster and the ledger are as the last command left them, perhaps
// weeks ago. So each job first catches up, as far as what it is about to do needs.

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

// connect starts the node and exchanges rosters with every neighbour. A device that is
// alone, and was not told where to listen, stays off the network until it serves or invites.
func (d *Device) connect(ctx context.Context) error {
	if d.Node.Alone() && len(d.Settings().Listen) == 0 {
		return nil
	}
	if err := d.Node.Start(); err != nil {
		return err
	}
	d.Node.Refresh(ctx)
	d.fresh.Lock()
	defer d.fresh.Unlock()
	d.fresh.at = time.Now()
	return ctx.Err()
}

// catchUp is connect for a job that only reads. It can do without the network.
func (d *Device) catchUp(ctx context.Context) {
	d.fresh.Lock()
	defer d.fresh.Unlock()
	if d.serving || d.Node.Alone() || time.Since(d.fresh.at).Abs() < freshFor || d.Node.Start() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, readerPatience)
	defer cancel()
	d.Node.CatchUp(ctx)
	d.fresh.at = time.Now()
}

// surveyHosts brings the roster and the ledger up to date, and sends no chunk.
func (d *Device) surveyHosts(ctx context.Context, report Reporter) error {
	if idle, err := d.hasNothingOnHosts(); err != nil || idle || d.Node.Alone() {
		return errors.Join(err, d.connect(ctx))
	}
	err := d.withPass(ctx, ifFree, report, func(context.Context, *p2p.Pass) error { return nil })
	if errors.Is(err, errBusy) {
		return nil // The job that has the turn has just asked them.
	}
	return err
}

// hasNothingOnHosts reports whether the device has never made a record, and takes over from no other.
func (d *Device) hasNothingOnHosts() (bool, error) {
	head, err := d.catalogs.Head()
	return head == 0 && !takeovers{d}.underWay(), err
}
