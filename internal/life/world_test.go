//go:build life

package life

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/internal/life/clock"
	"kith/internal/must"
)

// A world is one family's swarm, and what the test knows to be true of it.
type world struct {
	stage
	clock  *clock.Clock
	random *rand.Rand
	story  story
	counts tally

	// founder is always a host and an admin. Only copies of the world lose it.
	// severalSites says that the machines are in more than one home.
	severalSites bool
	founder      *machine
	damages      damages
}

func newWorld(t *testing.T, seed uint64) *world {
	dir := filepath.Join(scratch, fmt.Sprint("seed-", seed))
	w := &world{
		stage:  stage{t: t, dir: dir, clockFile: filepath.Join(dir, "clock"), started: new(commands)},
		random: rand.New(rand.NewPCG(seed, 0)),
	}
	w.open()
	var err error
	w.clock, err = clock.Create(w.clockFile)
	must.Pass(w.t, err)
	w.story.clock = w.clock
	w.story.began = w.clock.Now()
	t.Cleanup(func() {
		must.Pass(w.t, w.clock.Close())
		must.Pass(w.t, os.RemoveAll(dir))
	})
	return w
}

// end stops the world. After a failure, it keeps the disks, the logs and the story.
func (w *world) end() {
	w.close()
	w.counts.add(daysPlayed, w.story.days())
	if w.t.Failed() {
		kept, err := os.MkdirTemp("", "kith-life-"+filepath.Base(w.dir)+"-")
		must.Pass(w.t, err)
		w.writeFile(filepath.Join(w.dir, "story"), []byte(w.story.String()))
		w.copyDisks(w.dir, kept)
		w.t.Logf("the homes and logs are in %s, and this is the story:\n%s", kept, &w.story)
	} else if *tellStory {
		fmt.Print(&w.story)
	}
}

var placeholders = strings.NewReplacer("%s", "_", "%d", "_", "%v", "_")

// play tells of something that happens, and counts it under its format.
func (w *world) play(format string, args ...any) {
	w.story.tell(format, args...)
	w.counts.add(counter("played: "+placeholders.Replace(format)), 1)
}

// broken fails the test. The episode goes on, as it may show more.
func (w *world) broken(format string, args ...any) {
	w.t.Helper()
	w.story.tell("BROKEN: "+format, args...)
	w.t.Errorf(format, args...)
}

// chance is true in the given number of a hundred cases.
func (w *world) chance(percent int) bool { return w.random.IntN(100) < percent }

// between returns a number from low to high, both included.
func (w *world) between(low, high int) int { return low + w.random.IntN(high-low+1) }

// pick returns one of some choices, or the zero value if there is none.
func pick[T any](w *world, choices []T) (chosen T) {
	if len(choices) > 0 {
		chosen = choices[w.random.IntN(len(choices))]
	}
	return chosen
}
