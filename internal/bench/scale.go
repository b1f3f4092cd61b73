//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
)

// scale measures a host with many tiny chunks, and one with a tenth of them. The
// chunks' files then serve as a tree of that many files.
func (b *bench) scale(ctx context.Context) error {
	for _, n := range []int{b.many / 10, b.many} {
		err := b.inSwarm(ctx, 1, func(s *swarm, owner *device) error {
			host := s.hosts[0]
			// The claims need a catalog record to commit them.
			if err := runAll(ctx, owner.backup(filepath.Join(host.home, "config.toml"))); err != nil {
				return err
			}
			s.stop()
			if err := fillHost(ctx, host, owner, n); err != nil {
				return err
			}
			if err := b.measureHost(ctx, host, n); err != nil {
				return err
			}
			tree := filepath.Join(host.home, "public")
			return errors.Join(b.measureTree(ctx, tree, n), b.setAside(tree))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fillHost gives a stopped host n chunks that the owner claims. It writes their
// files itself, which spares a sync for each.
func fillHost(ctx context.Context, host, owner *device, n int) error {
	self, selfErr := crypto.ParseDeviceID(host.id)
	claimant, claimantErr := crypto.ParseDeviceID(owner.id)
	if err := errors.Join(selfErr, claimantErr); err != nil {
		return err
	}
	var buckets [256][]crypto.Chunk
	sealer, buf := crypto.NewSealer(crypto.NewSecret()), make([]byte, 1024)
	for i := range n {
		chunk := sealer.Prepare(fmt.Append(nil, "chunk ", i)).SealInto(buf)
		chunk, err := crypto.Verify(chunk.ID(), slices.Clone(chunk.Bytes()))
		if err != nil {
			return err
		}
		buckets[chunk.ID()[0]] = append(buckets[chunk.ID()[0]], chunk)
	}
	public, err := space.OpenPublic(host.home, self)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(4)
	for first, chunks := range buckets {
		group.Go(func() error {
			notes, err := writeBucket(filepath.Join(host.home, "public", fmt.Sprintf("%02x", first)), chunks, claimant)
			if err = errors.Join(err, public.AdoptStrays(byte(first)), ctx.Err()); err == nil {
				_, err = public.Merge(claimant, notes)
			}
			return err
		})
	}
	return errors.Join(group.Wait(), public.Close())
}

func writeBucket(dir string, chunks []crypto.Chunk, claimant crypto.DeviceID) (notes []space.Note, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	for _, chunk := range chunks {
		if err := os.WriteFile(filepath.Join(dir, chunk.ID().String()), chunk.Bytes(), 0o600); err != nil {
			return nil, err
		}
		notes = append(notes, space.Note{ID: chunk.ID(), Size: chunk.Size(), Claims: claim.Set{{Device: claimant, Number: 1}}})
	}
	return notes, nil
}

func (b *bench) measureHost(ctx context.Context, host *device, n int) error {
	began := time.Now()
	if err := host.serve(ctx); err != nil {
		return err
	}
	defer host.daemon.stop()
	start := time.Since(began)
	var status []float64
	for range 5 {
		out, err := host.with("status").run(ctx)
		if err = errors.Join(err, pause(ctx, time.Second)); err != nil {
			return err
		}
		status = append(status, out.wall.Seconds())
	}
	// A repair reads every chunk, and so shows the most memory that the daemon's own checks can take.
	repair, repairErr := host.with("repair").run(ctx)
	elect, electErr := host.with("elect").run(ctx)
	peak, memoryErr := host.daemon.memory("VmHWM")
	if err := errors.Join(repairErr, electErr, memoryErr); err != nil {
		return err
	}
	b.found(fmt.Sprintf("a host with %d chunks", n), "`serve` starts in %.2f s, `status` takes %.0f ms, `repair` %.1f s, `elect` %.1f s; peak %d MB",
		start.Seconds(), 1000*median(status), repair.wall.Seconds(), elect.wall.Seconds(), peak/1e6)
	return nil
}

func (b *bench) measureTree(ctx context.Context, tree string, n int) error {
	return b.inScratch(func(dir string) error {
		r, err := b.openKith(ctx, dir)
		if err != nil {
			return err
		}
		first, err := r.backup(tree).measure(ctx, tree)
		if err != nil {
			return err
		}
		again, err := r.backup(tree).measure(ctx)
		if err != nil {
			return err
		}
		b.found(fmt.Sprintf("a tree of %d tiny files", n), "first backup %.2f s and %d MB; with nothing changed %.2f s and %d MB",
			first.wall.Seconds(), first.peak/1e6, again.wall.Seconds(), again.peak/1e6)
		return nil
	})
}
