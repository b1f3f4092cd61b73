//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// A contender is a backup program, and how to give it an empty repository in a folder.
type contender struct {
	name  string
	needs []string // programs on the PATH
	open  func(ctx context.Context, dir string) (repository, error)
}

// A repository is where one contender keeps its backups.
type repository struct {
	backup  func(source string) command
	restore func(source, target string) command // of the latest backup, into an empty folder
	stored  []string                            // the folders that hold it

	// These may be unset.
	cache         string // a file within stored that can be deleted at any time
	beforeRestore func() error
	close         func() // is called even if opening failed
}

func installed(contenders ...contender) []contender {
	return slices.DeleteFunc(contenders, func(c contender) bool {
		return slices.ContainsFunc(c.needs, func(program string) bool {
			_, err := exec.LookPath(program)
			return err != nil
		})
	})
}

func (b *bench) localContenders() []contender {
	return installed(
		contender{"kith", nil, b.openKith},
		contender{"restic", []string{"restic"}, openRestic},
		contender{"kopia", []string{"kopia"}, openKopia},
		contender{"borg", []string{"borg"}, openBorg})
}

// A trial is one contender at work in a new repository.
type trial struct {
	repository
	bench     *bench
	name, dir string
	times     map[string]float64 // in seconds, by job
}

// try returns the times that the trial took.
func (b *bench) try(ctx context.Context, c contender, work func(trial) error) (map[string]float64, error) {
	times := map[string]float64{}
	return times, b.inScratch(func(dir string) error {
		r, err := c.open(ctx, dir)
		if r.close != nil {
			defer r.close()
		}
		if err == nil {
			err = work(trial{r, b, c.name, dir, times})
		}
		return err
	})
}

func (t trial) time(ctx context.Context, job string, c command, warmPaths ...string) (outcome, error) {
	out, err := c.measure(ctx, warmPaths...)
	if err == nil {
		log.Printf("%s: %s: %.2f s, %.2f s of CPU, %d MB", job, t.name, out.wall.Seconds(), out.cpu.Seconds(), out.peak/1e6)
		t.bench.comparisons.add(job, seconds, t.name, out.wall.Seconds())
		t.times[job] = out.wall.Seconds()
	}
	return out, err
}

func (t trial) timeRestore(ctx context.Context, job, source string) error {
	if t.beforeRestore != nil {
		if err := t.beforeRestore(); err != nil {
			return err
		}
	}
	target := filepath.Join(t.dir, "restored")
	if err := os.Mkdir(target, 0o700); err != nil {
		return err
	}
	if _, err := t.time(ctx, job, t.restore(source, target), t.stored...); err != nil {
		return err
	}
	if err := checkRestored(source, target); err != nil {
		return fmt.Errorf("%s: %w", t.name, err)
	}
	if source == t.bench.tree {
		return t.bench.setAside(target)
	}
	return nil
}

// noteSize leaves out caches, as the rivals keep theirs outside the repository.
func (t trial) noteSize(job string) error {
	stored, err := countFiles(t.stored...)
	if t.cache != "" {
		cache, cacheErr := countFiles(t.cache)
		stored.bytes, err = stored.bytes-cache.bytes, errors.Join(err, cacheErr)
	}
	if err == nil {
		log.Printf("%s: %s: %.1f MiB", job, t.name, float64(stored.bytes)/(1<<20))
		t.bench.comparisons.add(job, mebibytes, t.name, float64(stored.bytes)/(1<<20))
	}
	return err
}

func (t trial) firstBackup(ctx context.Context, what, source string) error {
	out, err := t.time(ctx, "first backup, "+what, t.backup(source), source)
	if err == nil {
		t.bench.comparisons.add("peak memory, first backup, "+what, megabytes, t.name, float64(out.peak)/1e6)
	}
	return err
}

// storeReleases has one round, as sizes hardly vary.
func (b *bench) storeReleases(ctx context.Context) error {
	if len(b.releases) == 0 {
		return nil
	}
	releases := append(slices.Clip(b.releases), b.tree)
	all, err := countFiles(releases...)
	if err != nil {
		return err
	}
	for _, c := range b.localContenders() {
		_, err := b.try(ctx, c, func(t trial) error {
			for _, release := range releases {
				if err := runAll(ctx, t.backup(release)); err != nil {
					return err
				}
			}
			return t.noteSize(fmt.Sprintf("stored size, %d releases of %d MiB in all", len(releases), all.bytes>>20))
		})
		if err != nil {
			return err
		}
	}
	return nil
}
