//go:build crash

package crashdisk

import (
	"fmt"
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"slices"
)

const sector = 512

// An inode is a file or folder, whatever its names and content.
type inode struct {
	id   uint64
	mode uint32
}

// A place is a name in a folder. The zero place is nowhere.
type place struct {
	folder *inode
	name   string
}

type action string

const (
	naming     action = "name" // A new name, a name's removal, or both.
	writing    action = "write"
	truncating action = "truncate"
	syncing    action = "sync"
	// A failed sync makes nothing last and, as on Linux, no later sync writes the
	// file's bytes again, although they can still be read.
	failedSync action = "failed sync"
)

// A change is one step in a history.
type change struct {
	action   action
	machine  string
	what     string // In words.
	node     *inode
	from, to place
	offset   int64 // Of a write, or the size after a truncation.
	data     []byte
	settled  bool // It has outlived a power cut.
}

// A history is all that was done to the disk, from when it was empty.
type history []change

// lasting reports which parts of each change are sure to outlive a power cut: the
// removal of its old name, and the rest.
func (h history) lasting() (removal, rest []bool) {
	removal, rest = make([]bool, len(h)), make([]bool, len(h))
	synced := map[*inode]bool{}
	for i, c := range slices.Backward(h) {
		switch c.action {
		case syncing:
			synced[c.node] = true
		case failedSync:
			synced[c.node] = synced[c.node] && c.node.isFolder()
		case naming:
			removal[i], rest[i] = c.settled || synced[c.from.folder], c.settled || synced[c.to.folder]
		default:
			rest[i] = c.settled || synced[c.node]
		}
	}
	return removal, rest
}

// A Kind says what a crash does to the changes that were not synced.
type Kind string

// The kinds of crash.
const (
	Kill      Kind = "kill"       // They are all there, and still not synced.
	Flushed   Kind = "flushed"    // They are all on the disk, as after a shutdown.
	LoseAll   Kind = "power cut"  // They are all lost.
	NamesOnly Kind = "names only" // Names are kept, and bytes lost.
	Mix       Kind = "mix"        // Each is kept, lost or torn, by a seed.
)

// A Crash is what befalls one machine, or all if Machine is empty, after At changes.
// The others are killed at the same moment.
type Crash struct {
	Machine string
	At      int
	Kind    Kind
	Seed    uint64
	Before  string // The change that was to come next.
}

func (c Crash) String() string {
	return fmt.Sprintf("%s on %q after %d changes (seed %d), before: %s", c.Kind, c.Machine, c.At, c.Seed, c.Before)
}

// after returns the history that leads to what a crash leaves.
func (h history) after(crash Crash) (left history) {
	h = h[:crash.At]
	if crash.Kind == Kill {
		return slices.Clone(h)
	}
	random := rand.New(rand.NewPCG(crash.Seed, uint64(crash.At)))
	lucky := func(c change) bool {
		return crash.Kind == Flushed || crash.Kind == NamesOnly && c.action == naming || crash.Kind == Mix && random.IntN(2) == 0
	}
	removal, rest := h.lasting()
	for i, c := range h {
		if crash.Machine != "" && c.machine != crash.Machine {
			left = append(left, c)
			continue
		}
		c.settled = true
		kept := rest[i] || lucky(c)
		switch {
		case c.action == syncing || c.action == failedSync:
		case c.action == naming:
			removed := kept // A rename within one folder is atomic.
			if c.from.folder != c.to.folder {
				removed = removal[i] || lucky(c)
			}
			if !removed {
				c.from = place{}
			}
			if !kept {
				c.to = place{}
			}
			left = append(left, c)
		case kept:
			left = append(left, c)
		case c.action == writing && lucky(c):
			left = append(left, c.torn(random)...)
		}
	}
	return left
}

// torn returns some of a write's sectors, and always the last, so that the file has its size.
func (c change) torn(random *rand.Rand) (parts []change) {
	for start := 0; start < len(c.data); start += sector {
		if end := min(start+sector, len(c.data)); end == len(c.data) || random.IntN(2) == 0 {
			part := c
			part.offset, part.data = c.offset+int64(start), c.data[start:end]
			parts = append(parts, part)
		}
	}
	return parts
}

// crashes lists the different things that a crash could leave of a machine's disk,
// from a moment on. Of power cuts that leave the same it keeps the last, by when most
// had been acknowledged, and of kills the first, when least was synced.
func (h history) crashes(machine string, from int, mixes int, seed uint64) []Crash {
	var all []Crash
	type image struct {
		killed  bool
		content uint64
	}
	seen, hashSeed := map[image]int{}, maphash.MakeSeed()
	for at := from; at <= len(h); at++ {
		next := "the end"
		if at < len(h) {
			if next = h[at].what; h[at].machine != machine {
				continue
			}
		}
		for i, kind := range append([]Kind{Kill, LoseAll, NamesOnly}, slices.Repeat([]Kind{Mix}, mixes)...) {
			crash := Crash{machine, at, kind, seed<<8 + uint64(i), next}
			var content maphash.Hash
			content.SetSeed(hashSeed)
			replay(h.after(crash)).top().entries[machine].summarise(&content)
			key := image{kind == Kill, content.Sum64()}
			if earlier, known := seen[key]; !known {
				seen[key], all = len(all), append(all, crash)
			} else if kind != Kill {
				all[earlier] = crash
			}
		}
	}
	return all
}

// summarise tells writes apart by their buffers, which every replay shares.
func (n *node) summarise(sum *maphash.Hash) {
	maphash.WriteComparable(sum, n.size)
	for _, c := range n.content {
		if len(c.data) > 0 {
			maphash.WriteComparable(sum, &c.data[0])
			maphash.WriteComparable(sum, len(c.data))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		_, _ = sum.WriteString(name + "/")
		n.entries[name].summarise(sum)
	}
	_ = sum.WriteByte(0)
}
