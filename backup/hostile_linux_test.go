package backup

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"kith/backup/internal/listing"
	"kith/crypto"
	"kith/internal/must"
)

// A forger writes listings byte by byte, as docs/internals/snapshots.md gives them, and so can
// write what the real writer refuses. It has the owner's secret, like a thief.
type forger struct{ *memorySpace }

func (f forger) store(fields ...any) crypto.Ref {
	plain := crypto.NewSealer(testSecrets.Owner).Prepare(packed(fields...))
	chunk := plain.Seal()
	f.chunks[chunk.ID()] = chunk
	return crypto.Ref{ID: chunk.ID(), Key: plain.Key()}
}

func packed(fields ...any) (b []byte) {
	for _, field := range fields {
		switch v := field.(type) {
		case int:
			b = binary.AppendUvarint(b, uint64(v))
		case int64:
			b = binary.AppendUvarint(b, uint64(v))
		case rune:
			b = append(b, byte(v))
		case string:
			b = append(binary.AppendUvarint(b, uint64(len(v))), v...)
		case crypto.Ref:
			b = slices.Concat(b, v.ID[:], v.Key[:])
		case []byte:
			b = append(b, v...)
		}
	}
	return b
}

// forgedEntry is all of an entry after its name. Its owner, mode, attribute and time
// would all show on whatever they were set on.
func forgedEntry(kind listing.Kind, flags listing.Flags, rest ...any) []byte {
	return packed(int(kind), int(flags), 0o4707, 1234, 1234, 1, "user.colour", "red", 0, 0, packed(rest...))
}

// listingFrom makes a listing from a script. Each four bytes are an entry: three for
// its names, and one for its kind and for whether it starts a leaf, or a lost one.
func (f forger) listingFrom(script []byte, sorted bool, outside string) Root {
	names := []string{"a", "b", "file", "folder", "twin", "A", "..", ".", "", "../outside", outside, "a/b", "a\x00", `..\outside`}
	content := f.store([]byte("precious"))
	kinds := [][]byte{
		forgedEntry(listing.Folder, 0), forgedEntry(listing.Folder, listing.Implied),
		forgedEntry(listing.File, 0, 0, 0, 0, 3, 1, 1, 3, f.store([]byte("new"))),
		forgedEntry(listing.File, listing.Linked, 0, 0, 0, 1, 8, 1, 1, 8, content),
		forgedEntry(listing.File, listing.Sparse, 0, 0, 0, 16, 2, 0, 8, 1, 8, content),
		forgedEntry(listing.Symlink, 0, outside), forgedEntry(listing.Symlink, 0, "../outside/file"), forgedEntry(listing.FIFO, 0),
	}
	type step struct {
		path []string
		how  byte
	}
	var steps []step
	for b := range slices.Chunk(script[:min(len(script), 64)/4*4], 4) {
		s := step{how: b[3]}
		for i := 0; i < 3 && (i == 0 || b[i] >= 128); i++ {
			s.path = append(s.path, names[int(b[i]%128)%len(names)])
		}
		steps = append(steps, s)
	}
	if sorted {
		slices.SortStableFunc(steps, func(a, b step) int { return slices.Compare(a.path, b.path) })
	}
	var children []byte
	leaves := 0
	for ; len(steps) > 0; leaves++ {
		n, body := 1, kinds[steps[0].how%8]
		for ; n < len(steps) && steps[n].how < 128 && len(steps[n].path) <= len(steps[n-1].path)+1; n++ {
			path := steps[n].path
			body = packed(body, len(steps[n-1].path)+1-len(path), path[len(path)-1], kinds[steps[n].how%8])
		}
		leaf := f.store(1, 'L', n, body)
		if steps[0].how >= 224 {
			leaf.ID[0]++
		}
		children, steps = packed(children, strings.Join(steps[0].path, "/"), leaf), steps[n:]
	}
	return Root{f.store(1, 'H', 0, 0, leaves, children)}
}

// restoreHostile restores two listings, one over the other, into a target that is
// full of links to the outside. It returns how many files they put in place.
func restoreHostile(t *testing.T, first, second []byte, choices byte) (restored int64) {
	dir := t.TempDir()
	outside, target := dir+"/outside", dir+"/target"
	files{"file": "precious", "twin": "precious", "a": "precious", "folder/b": "precious"}.write(t, outside)
	must.Pass(t, errors.Join(os.Mkdir(target, 0o755), os.Symlink(outside+"/file", target+"/file"),
		os.Symlink(outside, target+"/folder"), os.Link(outside+"/twin", target+"/twin")))

	describeOutside := func() files {
		described := describeTree(t, dir)
		maps.DeleteFunc(described, func(name, _ string) bool { return name == "/target" || strings.HasPrefix(name, "/target/") })
		return described
	}
	f, before := forger{newMemorySpace()}, describeOutside()
	for _, script := range [][]byte{first, second} {
		options := RestoreOptions{Target: target, Overwrite: choices&1 != 0}
		if choices&2 != 0 {
			options.Secrets = Secrets{testSecrets.Owner, testSecrets.Owner}
		}
		if choices&4 != 0 {
			options.Include = []string{"b", "file"}
		}
		result, err := Restore(t.Context(), f, f.listingFrom(script, choices&8 == 0, outside), options)
		if err != nil && !errors.Is(err, listing.ErrMalformed) && !errors.Is(err, ErrNoMatch) {
			t.Fatal(err)
		}
		describeOutside().equal(t, before)
		restored, choices = restored+result.Files, choices>>4
	}
	return restored
}

func FuzzRestoreStaysInItsTarget(f *testing.F) {
	const folder, file, hardLink, link, newLeaf, lostLeaf = 0, 2, 3, 5, 128, 224
	for _, overwrite := range []byte{0, 0x33} {
		f.Add([]byte{0, 0, 0, link}, []byte{0, 0, 0, folder, 0, 128 + 2, 0, file}, overwrite)
		f.Add([]byte{0, 0, 0, link, 0, 0, 0, folder, 0, 128 + 2, 0, file}, []byte{0, 0, 0, link, 0, 128 + 2, 0, newLeaf + file}, overwrite)
		f.Add([]byte{3, 0, 0, lostLeaf, 3, 128 + 2, 0, newLeaf + file}, []byte{2, 0, 0, hardLink, 4, 0, 0, hardLink, 5, 0, 0, hardLink}, overwrite)
		for name := range byte(8) {
			f.Add([]byte{6 + name, 0, 0, folder, 6 + name, 128 + 2, 0, file}, []byte{0, 0, 0, folder, 0, 128 + 6 + name, 0, file}, overwrite)
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte, choices byte) { restoreHostile(t, first, second, choices) })
}

// The fuzz target would prove nothing if the reader refused every forged listing.
func TestRandomForgedListingsRestoreOnlyInside(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	script := func() (b []byte) {
		for name := range byte(6) {
			b = append(b, name, 0, 0, byte(random.IntN(256)))
			if random.IntN(4) == 0 {
				b = append(b, name, 128+byte(random.IntN(7)), 0, byte(random.IntN(256)))
			}
		}
		return b
	}
	var restored int64
	for range 30 {
		restored += restoreHostile(t, script(), script(), byte(random.IntN(256))&0x33)
	}
	if restored < 30 {
		t.Errorf("only %d files were restored", restored)
	}
}

// A list cannot name itself, as it is named by its hash. But a few that each repeat
// the one below stand for 2^55 extents, and nothing may unfold them in memory.
func TestExponentiallyRepeatedExtentsAreNotUnfolded(t *testing.T) {
	f := forger{newMemorySpace()}
	size := int64(1)
	extent := packed(1, size, f.store([]byte("x")))
	for level := 1; level <= 5; level++ {
		size *= 2048
		extent = packed(1+level, size, f.store(1, 'X', 2048, slices.Repeat(extent, 2048)))
	}
	leaf := f.store(1, 'L', 1, forgedEntry(listing.File, 0, 0, 0, 0, size, 1, extent))
	root := Root{f.store(1, 'H', 0, 0, 1, "bomb", leaf)}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	visits := 0
	must.Pass(t, Chunks(t.Context(), f, []Root{root}, func(crypto.ID, bool) error { visits++; return nil }))
	dry, err := Restore(t.Context(), f, root, RestoreOptions{Target: t.TempDir(), DryRun: true})
	must.Pass(t, err)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; visits != len(f.chunks) || dry.Bytes != size || used > 32<<20 {
		t.Errorf("%d visits, a dry run of %d bytes, and %d bytes of memory", visits, dry.Bytes, used)
	}

	// A real restore streams it like any huge file, and stops when told to.
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	_, err = Restore(ctx, f, root, RestoreOptions{Target: t.TempDir(), Progress: func(p Progress) {
		if p.Bytes > 0 {
			stop()
		}
	}})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestRepeatedAndEndlessBranchesAreRefused(t *testing.T) {
	f := forger{newMemorySpace()}
	node := f.store(1, 'L', 1, forgedEntry(listing.FIFO, 0))
	branch := f.store(1, 'B', 1, "a", node)
	for range 1000 {
		node = f.store(1, 'B', 1, "a", node)
	}
	for name, head := range map[string]crypto.Ref{
		"one branch in two places": f.store(1, 'H', 0, 1, 2, "a", branch, "b", branch),
		"deeper than it says":      f.store(1, 'H', 0, 32, 1, "a", node),
		"as deep as it says":       f.store(1, 'H', 0, 1000, 1, "a", node),
		"a path of too many names": f.store(1, 'H', 0, 0, 2, "a", node, strings.Repeat("b/", listing.MaxDepth)+"b", node),
	} {
		clear(f.gets)
		result, err := Restore(t.Context(), f, Root{head}, RestoreOptions{Target: t.TempDir()})
		if err == nil && result.Failed.Count == 1 {
			err = result.Failed.List[0].Err
		}
		if !errors.Is(err, listing.ErrMalformed) || len(f.gets) > 40 {
			t.Errorf("%s: %v, after reading %d chunks", name, err, len(f.gets))
		}
	}
}
