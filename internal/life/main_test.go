//go:build life

package life

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"kith/internal/isolation"
	"kith/internal/life/program"
	"kith/internal/released"
)

var (
	firstSeed   = flag.Uint64("life.first", 1, "the first seed to play")
	lastSeed    = flag.Uint64("life.last", uint64(len(themes)), "the last seed to play; the default meets each theme once")
	source      = flag.String("life.source", "", "the absolute path of a source `tree` to test in place of this one")
	testRelease = flag.Bool("life.release", false, "hold the latest release to the promise, in place of this tree")
	tellStory   = flag.Bool("life.story", false, "print the story of a seed that passes, too")
)

// scratch is a tmpfs that only this test's processes see.
const scratch = "/run"

// A version is one of the two programs that a machine can run.
type version string

const (
	// current is the code that is held to the promise.
	current version = "current"
	// release is the latest release, which the current code must live with.
	release version = "release"
)

func (v version) program() string { return filepath.Join(scratch, "kith-"+string(v)) }

func TestMain(m *testing.M) {
	isolation.Enter(".ci/life")
	flag.Parse()
	syscall.Umask(0o022) // The machines run as another user.
	if err := installPrograms(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func installPrograms(ctx context.Context) error {
	releaseTree, err := released.All[len(released.All)-1].Source(ctx)
	if err != nil {
		return err
	}
	currentTree, err := released.Root(ctx)
	if err != nil {
		return err
	}
	if *testRelease {
		currentTree = releaseTree
	} else if *source != "" {
		currentTree = *source
	}
	for v, tree := range map[version]string{current: currentTree, release: releaseTree} {
		built, err := program.Build(ctx, tree)
		if err != nil {
			return err
		}
		content, err := os.ReadFile(built)
		if err != nil {
			return err
		}
		if err := os.WriteFile(v.program(), content, 0o755); err != nil {
			return err
		}
	}
	return nil
}

func TestLife(t *testing.T) {
	if *firstSeed == 0 || *lastSeed < *firstSeed {
		t.Fatal("seeds start at 1, and the last must not be below the first")
	}
	var totals tally
	t.Cleanup(func() { fmt.Print(totals.String()) })
	for seed := *firstSeed; seed <= *lastSeed; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			playSeed(t, seed, &totals)
		})
	}
}

func playSeed(t *testing.T, seed uint64, totals *tally) {
	theme := themes[(seed-1)%uint64(len(themes))]
	if seed > uint64(len(themes)) && seed%3 == 0 { // In a campaign, every theme also meets sites.
		theme.severalSites = true
	}
	w := newWorld(t, seed)
	defer func() {
		w.end()
		outcome := "ok"
		if t.Failed() {
			outcome = "FAILED"
		}
		used := w.started.processorTime()
		fmt.Printf("seed %3d %-6s %3d days, %2d promises kept, %2d surveys, %4.1f s of processor: %s\n",
			seed, outcome, w.story.days(), w.counts.of(promisesKept), w.counts.of(surveys), used.Seconds(), theme.name)
		totals.merge(&w.counts)
	}()
	w.live(theme)
	if !t.Failed() && w.counts.of(snapshotsRestored) == 0 {
		t.Error("the life ended without a single snapshot having been restored")
	}
}
