package backup

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

// TestRandomHistories changes a tree, loses chunks and damages the index at
// random. Each new snapshot must hold what the tree held, and be a fixed point.
func TestRandomHistories(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			d := newDevice(t, files{"anchor": ""})
			for range 8 {
				for range 12 {
					d.mutate(random)
				}
				root := d.save().Root
				d.checkRestores(root)
				if again := d.save(); again.Root != root || len(d.space.put) > 0 {
					t.Fatalf("an unchanged tree gave %d new chunks", len(d.space.put))
				}
			}
		})
	}
}

func (d *device) mutate(random *rand.Rand) {
	folder := func() string { return fmt.Sprint("d", random.IntN(4)) }
	file := func() string { return filepath.Join(folder(), fmt.Sprint("f", random.IntN(12))) }
	switch n := random.IntN(20); {
	case n < 10:
		for range 5 {
			content := random.IntN(60) // few enough to repeat
			files{file(): noise(content, []int{0, 10, 5000, 40_000, 60_000, 100_000}[content%6])}.write(d.t, d.tree)
		}
	case n < 13:
		_ = os.Rename(d.path(file()), d.path(file()))
	case n < 15:
		_ = os.Link(d.path(file()), d.path(file()))
	case n == 15:
		must.Pass(d.t, os.RemoveAll(d.path(folder())))
	case n == 16:
		_ = os.Rename(d.path(folder()), d.path(folder()))
	case n == 17:
		d.options.UnsharedPaths = []string{d.path(folder())}
	case n == 18:
		if ids := slices.SortedFunc(maps.Keys(d.space.chunks), crypto.ID.Compare); len(ids) > 0 {
			for range 3 {
				delete(d.space.chunks, ids[random.IntN(len(ids))])
			}
		}
	default:
		_ = os.Truncate(d.options.Index, random.Int64N(40_000))
	}
}
