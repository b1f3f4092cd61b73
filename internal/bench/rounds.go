//go:build linux

package main

import (
	"context"
	"maps"
	"slices"
)

// farBehind is how many times the best rival's time another may take, and still be repeated.
const farBehind = 1.25

// A heat is some jobs that each contender does in turn. kith is the first contender.
type heat struct {
	contenders []contender
	work       func(trial) error
}

// compare runs every heat in every round, and lets another contender go first each time.
func (b *bench) compare(ctx context.Context) error {
	heats := slices.Concat(b.localHeats(ctx), b.remoteHeats(ctx))
	for round := range b.rounds {
		for i, h := range heats {
			times := map[string]map[string]float64{}
			for turn := range h.contenders {
				c := h.contenders[(round+turn)%len(h.contenders)]
				took, err := b.try(ctx, c, h.work)
				if times[c.name] = took; err != nil {
					return err
				}
			}
			if round == 0 {
				heats[i].contenders = stillInTheRace(h.contenders, times)
			}
		}
	}
	return nil
}

// stillInTheRace leaves out the rivals that were far behind another rival in every
// job. No ratio depends on them, and they take the longest.
func stillInTheRace(contenders []contender, times map[string]map[string]float64) []contender {
	kept, rivals := []contender{contenders[0]}, contenders[1:]
	for _, c := range rivals {
		closeIn := func(job string) bool {
			return !slices.ContainsFunc(rivals, func(other contender) bool { return times[c.name][job] > farBehind*times[other.name][job] })
		}
		if slices.ContainsFunc(slices.Collect(maps.Keys(times[c.name])), closeIn) {
			kept = append(kept, c)
		}
	}
	return kept
}

func (b *bench) localHeats(ctx context.Context) []heat {
	tree := func(t trial) error {
		if err := t.firstBackup(ctx, "tree", b.tree); err != nil {
			return err
		}
		if err := t.noteSize("stored size, tree"); err != nil {
			return err
		}
		if _, err := t.time(ctx, "backup with nothing changed, tree", t.backup(b.tree)); err != nil {
			return err
		}
		return t.timeRestore(ctx, "restore, tree", b.tree)
	}
	file := func(t trial) error {
		if err := t.firstBackup(ctx, "file", b.file); err != nil {
			return err
		}
		return t.timeRestore(ctx, "restore, file", b.file)
	}
	return []heat{{b.localContenders(), tree}, {b.localContenders(), file}}
}

func (b *bench) remoteHeats(ctx context.Context) []heat {
	contenders := installed(contender{"kith", nil, b.openKithHost}, contender{"restic", []string{"restic", "rest-server"}, openRestServer})
	thereAndBack := func(what, source string) heat {
		return heat{contenders, func(t trial) error {
			if _, err := t.time(ctx, "first backup to a host, "+what, t.backup(source), source); err != nil {
				return err
			}
			return t.timeRestore(ctx, "restore from a host, "+what, source)
		}}
	}
	return []heat{thereAndBack("tree", b.tree), thereAndBack("file", b.file)}
}
