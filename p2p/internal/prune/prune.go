// Package prune deletes this host's copies of chunks that enough other hosts keep.
// It drives an election.Machine with the mesh as its network, the public space as
// its disk, and a clock.
//
// A copy goes when it loses an election, which any member may call, or when package
// heal moves it through HandOver. Either way it is deleted only in disk.Drop, once k
// other hosts have vouched for theirs, k being how many copies the swarm wants.
//
// One election covers a slice: a range of chunk IDs.
package prune

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/election"
	"kith/p2p/internal/mesh"
)

// attempts is how many elections Elect holds for a slice whose handovers keep failing, as
// they do when two elections overlap and each one's winners are losers in the other.
const attempts = 3

// slicesInTurn is the most slices that ElectInTurn elects. Called daily, it then gets
// through a million chunks a host within a week.
const slicesInTurn = 32

// Config is what a Driver works with.
type Config struct {
	Mesh     *mesh.Mesh
	Public   *space.Public
	Transfer Transfer
	Path     string // The file that remembers the last elections.
	Log      *slog.Logger
}

// Transfer is the part of a transfer.Client that a handover needs.
type Transfer interface {
	// SyncClaimants sends a host the catalogs of every device that the notes name, and
	// returns why each that failed did. The error is for a host that no longer answers.
	SyncClaimants(ctx context.Context, host crypto.DeviceID, notes []space.Note) (failed map[crypto.DeviceID]error, err error)
}

// A Driver is a device's part in elections. It is safe for concurrent use. It
// takes part while Serve or an election of its own runs, and otherwise refuses.
type Driver struct {
	cfg      Config
	history  *history
	smallest atomic.Int64

	// turn is held while a runner starts or ends, so that there are never two.
	turn   sync.Mutex
	users  int
	runner atomic.Pointer[runner]
}

// New returns a Driver that is registered with the mesh.
func New(cfg Config) *Driver {
	d := &Driver{cfg: cfg, history: loadHistory(cfg.Path, cfg.Log)}
	cfg.Mesh.Handle(protocolID, d.receive)
	return d
}

// Serve takes part in elections until ctx ends.
func (d *Driver) Serve(ctx context.Context) error {
	d.enter()
	defer d.exit()
	<-ctx.Done()
	return nil
}

// enter returns the runner, and starts one if there is none. Call exit when done with it.
func (d *Driver) enter() *runner {
	d.turn.Lock()
	defer d.turn.Unlock()
	d.users++
	if d.users == 1 {
		d.runner.Store(newRunner(d.cfg, d.history))
	}
	return d.runner.Load()
}

func (d *Driver) exit() {
	d.turn.Lock()
	defer d.turn.Unlock()
	d.users--
	if d.users == 0 {
		d.runner.Swap(nil).end()
	}
}

// SetSmallest makes chunks of fewer bytes sit out the elections that this device calls.
func (d *Driver) SetSmallest(bytes int64) { d.smallest.Store(bytes) }

// Recent returns the last elections that this device saw to their end, newest first.
func (d *Driver) Recent() []Result { return d.history.recent() }

// Elect holds a swarm-wide election over all chunks, slice by slice, and returns
// when its handovers have ended. With an error it returns what was done so far.
func (d *Driver) Elect(ctx context.Context, protocol election.Protocol) (Result, error) {
	s := d.enter()
	defer d.exit()
	d.cfg.Mesh.Refresh(ctx)
	var total Result
	for first, attempt := uint64(0), 1; ; {
		r, err := d.electSlice(ctx, s, protocol, first)
		if err != nil {
			return total, err
		}
		switch {
		case r.KeptCopies > 0 && attempt < attempts:
			r.KeptCopies = 0 // The next attempt counts them again.
			attempt++
		case r.last == math.MaxUint64:
			return total.plus(r), nil
		default:
			first = r.last + 1
			attempt = 1
		}
		total = total.plus(r)
	}
}

// ElectInTurn elects some slices, from the one after the last that any member
// elected. A small holding is a single slice.
func (d *Driver) ElectInTurn(ctx context.Context) (Result, error) {
	s := d.enter()
	defer d.exit()
	var total Result
	for first, left := d.history.nextSlice(), slicesInTurn; ; left-- {
		r, err := d.electSlice(ctx, s, election.RE, first)
		if err != nil {
			return total, err
		}
		total = total.plus(r)
		first = r.last + 1
		if left == 1 || r.last == math.MaxUint64 {
			return total, nil
		}
	}
}

func (d *Driver) electSlice(ctx context.Context, s *runner, protocol election.Protocol, first uint64) (Result, error) {
	for ctx.Err() == nil {
		var again <-chan time.Time
		result, err := s.call(protocol, first, d.smallest.Load())
		if errors.Is(err, election.ErrBusy) {
			again = time.After(tick)
		} else if err != nil {
			return Result{}, err
		}
		select {
		case r := <-result:
			return r, nil
		case <-again:
		case <-ctx.Done():
		}
	}
	return Result{}, ctx.Err()
}
