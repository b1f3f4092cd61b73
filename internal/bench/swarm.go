//go:build linux

package main

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"kith/app/api"
)

// secondOwner measures how much of a tree is sent that the swarm already has.
func (b *bench) secondOwner(ctx context.Context) error {
	return b.inSwarm(ctx, 1, func(s *swarm, owner *device) error {
		first, err := ask[api.BackupResult](ctx, owner.backup(b.tree))
		if err != nil {
			return err
		}
		other, err := s.addOwner(ctx, "other")
		if err != nil {
			return err
		}
		second, err := ask[api.BackupResult](ctx, other.backup(b.tree))
		if err != nil {
			return err
		}
		sent := float64(second.SentBytes)
		b.found("a second owner sends, of the same tree", "%.1f MiB: %.2f%% of the tree, %.2f%% of what the first sent",
			sent/(1<<20), 100*sent/float64(second.Bytes), 100*sent/float64(first.SentBytes))
		return nil
	})
}

const (
	limitedBytes = 128 << 20
	uploadLimit  = "10MB"
	// A daemon is idle from settling after its last job, and is watched for idling.
	settling, idling = 10 * time.Second, 20 * time.Second
)

// threeHosts restores from three slow hosts, watches one of them idle, and restores from that one.
func (b *bench) threeHosts(ctx context.Context) error {
	return b.inSwarm(ctx, 3, func(s *swarm, owner *device) error {
		source := filepath.Join(s.dir, "random")
		if err := writeRandom(source, limitedBytes); err != nil {
			return err
		}
		commands := []command{owner.backup(source)}
		for _, host := range s.hosts {
			commands = append(commands, host.with("config", "set", "upload_limit", uploadLimit))
		}
		if err := errors.Join(runAll(ctx, commands...), owner.dropPrivate()); err != nil {
			return err
		}
		three, err := restoreFromHosts(ctx, owner, source, filepath.Join(s.dir, "from-three"))
		if err != nil {
			return err
		}
		if err := b.watchIdle(ctx, s.hosts[0].daemon); err != nil {
			return err
		}
		for _, host := range s.hosts[1:] {
			host.daemon.stop()
		}
		one, err := restoreFromHosts(ctx, owner, source, filepath.Join(s.dir, "from-one"))
		if err != nil {
			return err
		}
		b.found("restore of 128 MiB from hosts that each send 10 MB/s", "%.1f s from one, %.1f s from three: %.2f×", one, three, one/three)
		return nil
	})
}

func restoreFromHosts(ctx context.Context, owner *device, source, target string) (seconds float64, err error) {
	out, err := owner.restore(source, target).measure(ctx)
	if err != nil {
		return 0, err
	}
	return out.wall.Seconds(), checkRestored(source, target)
}

func (b *bench) watchIdle(ctx context.Context, d *daemon) error {
	if err := pause(ctx, settling); err != nil {
		return err
	}
	before, beforeErr := d.cpu()
	pauseErr := pause(ctx, idling)
	after, afterErr := d.cpu()
	resident, memoryErr := d.memory("VmRSS")
	if err := errors.Join(beforeErr, pauseErr, afterErr, memoryErr); err != nil {
		return err
	}
	b.found("an idle daemon with two fellows, after work", "%d MB, %.2f%% of a core", resident/1e6, 100*(after-before).Seconds()/idling.Seconds())
	return nil
}
