//go:build life

package life

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A counter names something that was played or checked.
type counter string

const (
	promisesKept      counter = "checked: Safe, and the files came back"
	promisesExcused   counter = "checked: Safe, but more hosts were lost unseen than it names"
	notSafe           counter = "checked: not Safe, so nothing was promised"
	hostsDestroyed    counter = "checked: hosts destroyed along with the owner"
	firesSurvived     counter = "checked: the whole site burnt, and the files came back"
	drillsRight       counter = "checked: snapshots whose fate in a fire the drill had predicted"
	surveys           counter = "checked: surveys of all snapshots"
	snapshotsRestored counter = "checked: snapshots restored and compared"
	silencesNamed     counter = "checked: an older snapshot given as latest, with the silent host named"
	foldersInherited  counter = "checked: folders taken over, restored in place and compared"
	copiesByReceipt   counter = "played: copies counted by receipts alone"
	daysPlayed        counter = "played: days"
)

// A tally is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[counter]int
}

func (t *tally) add(c counter, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[counter]int{}
	}
	t.counts[c] += n
}

func (t *tally) of(c counter) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[c]
}

// merge adds the counts of a life that has ended.
func (t *tally) merge(ended *tally) {
	for c, n := range ended.counts {
		t.add(c, n)
	}
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var out strings.Builder
	for _, c := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&out, "%7d %s\n", t.counts[c], c)
	}
	return out.String()
}
