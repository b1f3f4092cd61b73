package device

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/wording"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// A Leaver takes the device out of its swarm.
type Leaver struct {
	home    home.Dir
	keys    *crypto.Device
	private *space.Private
	public  *space.Public
	node    *p2p.Node
	keepAll func(bool)

	network *connector
	history *histories
	ledger  *ledger
	hosting *Hosting
}

// Leave moves what this device hosts to other hosts, fetches back its own chunks
// that are only on hosts, and tells the swarm that it has gone. stopHosting must
// set the public limit to zero. Afterwards the home must be given a swarm of its own.
func (l *Leaver) Leave(ctx context.Context, req api.LeaveRequest, stopHosting func() error, report Reporter) (result api.LeaveResult, err error) {
	// Chunks that are fetched back must not be evicted again, so the limit stays lifted unless leaving
	// fails.
	l.keepAll(true)
	defer func() { l.keepAll(err == nil) }()
	if err := l.network.connect(ctx); err != nil {
		return result, err
	}
	err = l.fetchOwnChunks(ctx, req.Force, report)
	if ctx.Err() != nil {
		return result, ctx.Err()
	}
	if err != nil && !req.Force {
		return result, wording.Error(api.NeedForce, api.Reason{Code: api.ReasonOwnNotFetched, Cause: cause.Of(err)})
	}
	// The snapshots of the owner's other devices stay in the swarm, out of this device's reach.
	history, _, err := l.history.current(ctx)
	if others := len(live(history)) - len(keptBy(history, l.keys.ID())); err == nil && others > 0 && !req.Force {
		err = wording.Error(api.NeedForce, api.Reason{Code: api.ReasonSnapshotsStay, Count: int64(others)})
	}
	if err == nil {
		err = stopHosting()
	}
	if err != nil {
		return result, err
	}
	if result.MovedBytes, err = l.drain(ctx, report); err != nil {
		return result, err
	}
	// What could not be moved will be deleted. That takes force if anyone may still need it.
	var claimed int64
	err = l.public.Scan(space.Everything(), func(n space.Note) bool {
		result.DroppedBytes += n.Size
		if n.Unsure || n.Claims.Needed() {
			claimed += n.Size
		}
		return true
	})
	if err != nil {
		return result, err
	}
	if claimed > 0 && !req.Force {
		return result, wording.Error(api.NeedForce, api.Reason{Code: api.ReasonStillNeeded, Bytes: claimed, Total: int64(l.node.Copies())})
	}
	return result, l.depart(ctx, req.Force, report)
}

// drain runs Heal until it moves no more chunks to other hosts, and returns how many bytes the
// public space shrank by.
func (l *Leaver) drain(ctx context.Context, report Reporter) (int64, error) {
	before, err := l.public.Usage()
	left := func() int64 {
		now, _ := l.public.Usage() // The error has been seen just above, or will be.
		return max(before.Bytes-now.Bytes, 0)
	}
	defer report.poll(api.Moving, func() (int64, int64) { return left(), before.Bytes })()
	for err == nil {
		healed, healErr := l.hosting.Heal(ctx, false)
		_, err = splitUnrepaired(healErr)
		if healed.Moved.Chunks == 0 {
			break
		}
	}
	return left(), err
}

// depart tells the swarm that the device has left. It deletes the public space only if everything in
// it was copied and a member heard the news. Otherwise it warns, and the chunks stay on the disk.
func (l *Leaver) depart(ctx context.Context, force bool, report Reporter) error {
	// Chunks that drain could not move, or that are in their undo window, get at least one copy
	// elsewhere.
	rescued, rescueErr := l.node.RescueOwn(ctx)
	if rescueErr != nil && !force || ctx.Err() != nil {
		return errors.Join(rescueErr, ctx.Err())
	}
	// After an error, Stranded may be too low.
	allCopied := rescueErr == nil && rescued.Stranded.Chunks == 0
	heard, err := l.node.Leave(ctx)
	switch {
	case err != nil:
		return err
	case !heard && !force:
		return wording.Error(api.NeedForce, api.Reason{Code: api.ReasonNobodyToTell})
	case !allCopied || !heard:
		report.warn(api.Reason{Code: api.ReasonPublicKept, Path: api.Text(l.home.Path("public"))})
		return nil
	}
	return l.public.Abandon()
}

// fetchOwnChunks fetches the chunks that were evicted or are corrupt here, as the local copy is
// about to be the only one. With force it goes on past those that it cannot get.
func (l *Leaver) fetchOwnChunks(ctx context.Context, force bool, report Reporter) error {
	ledgerErr := l.ledger.complete(ctx) // A rebuilt ledger does not list evicted chunks until it is completed.
	census, err := l.node.Census()
	if err != nil || ledgerErr != nil && !force {
		return errors.Join(ledgerErr, err)
	}
	var done atomic.Int64
	defer report.poll(api.Restoring, func() (int64, int64) { return done.Load(), census.All.Bytes })()
	source, group := l.node.Source(nil), new(errgroup.Group)
	if !force {
		group, ctx = errgroup.WithContext(ctx)
	}
	group.SetLimit(8)
	err = l.private.Scan(space.Everything(), func(e space.Entry) bool {
		group.Go(func() error {
			defer done.Add(e.Size)
			if _, err := l.private.Get(ctx, e.ID); err == nil && e.Local {
				return nil
			}
			chunk, err := source.Get(ctx, e.ID)
			if err != nil {
				return err
			}
			return l.private.Restock(chunk)
		})
		return ctx.Err() == nil
	})
	return errors.Join(ledgerErr, err, group.Wait())
}
