package message

import (
	"slices"
	"testing"
)

func FuzzPacked(f *testing.F) {
	f.Add([]byte("six by"+"tes ea"), []byte("one peer"+"and next"), []byte{0, 1, 1, 2, 0, 3})
	f.Fuzz(func(t *testing.T, chunks, peers, pairs []byte) {
		m := Message{Kind: KindHint, Chunks: chunks, Names: &Names{peers, pairs}}
		if m.Check() != nil {
			return
		}
		var again Prefixes
		for i := range m.Chunks.Len() {
			again = again.Append(m.Chunks.At(i))
		}
		type named struct {
			chunk int
			Name
		}
		read := func(n *Names) (all []named) {
			for i, name := range n.All(m.Chunks.Len()) {
				all = append(all, named{i, name})
			}
			return all
		}
		var namer Namer
		for _, n := range read(m.Names) {
			if namer.Add(n.chunk, n.Name); n.chunk < 0 || n.chunk >= m.Chunks.Len() {
				t.Fatalf("a name for chunk %d of %d", n.chunk, m.Chunks.Len())
			}
		}
		if want := read(m.Names); !slices.Equal(again, m.Chunks) || !slices.Equal(read(namer.Names()), want[:min(len(want), MaxNames)]) {
			t.Fatal("packed again, it says something else")
		}
	})
}
