package listing

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

var testSealer = crypto.NewSealer(crypto.Secret{1})

// A shelf keeps chunks. It may be read concurrently, but not while it is written.
type shelf map[crypto.ID]crypto.Chunk

func (s shelf) store(plain []byte) (crypto.Ref, error) {
	prepared := testSealer.Prepare(plain)
	chunk := prepared.Seal()
	s[chunk.ID()] = chunk
	return crypto.Ref{ID: chunk.ID(), Key: prepared.Key()}, nil
}

func (s shelf) Get(_ context.Context, id crypto.ID) (crypto.Chunk, error) {
	if chunk, ok := s[id]; ok {
		return chunk, nil
	}
	return crypto.Chunk{}, fs.ErrNotExist
}

func (s shelf) bytes() (n int64) {
	for _, chunk := range s {
		n += chunk.Size()
	}
	return n
}

func (s shelf) write(t *testing.T, entries []Entry) *Head {
	t.Helper()
	w := NewWriter(s.store, 7)
	for i := range entries {
		must.Pass(t, w.Add(&entries[i]))
	}
	ref, err := w.Finish(nil)
	must.Pass(t, err)
	head, err := NewReader(s, 0).Head(t.Context(), ref)
	must.Pass(t, err)
	return head
}

func refOf(n int) crypto.Ref {
	b := fmt.Append(nil, n)
	return crypto.Ref{ID: crypto.Hash(b), Key: crypto.Hash(append(b, 0))}
}

// everyKind uses every field, and the extremes of each.
func everyKind() []Entry {
	ref := crypto.Ref{ID: crypto.ID{1}, Key: crypto.Key{2}}
	return []Entry{
		{Path: "a", Kind: Folder, Flags: Implied, Mode: 0o755},
		{Path: "a/b", Kind: Folder, Mode: 0o7777, UID: math.MaxUint32, ModTime: Time{math.MinInt64, 1}, Attributes: []Attribute{{"k", "\x00"}}},
		{Path: "a/b/\xff", Kind: Symlink, Target: "../\xfe", ModTime: Time{math.MaxInt64, 999_999_999}},
		{
			Path: "a/c", Kind: File, Flags: Bundled | Linked, Size: 3, Volume: 8, Inode: math.MaxUint64, ChangeTime: Time{5, 6},
			Fingerprint: Fingerprint{9}, Extents: []Extent{{Ref: ref, Length: 3, Offset: 10, ChunkSize: 20}},
		},
		{Path: "a/d", Kind: File, Flags: Bundled | Unshared, Size: 2, Extents: []Extent{{Ref: ref, Length: 2, Offset: 1, ChunkSize: 20}}},
		{Path: "a.", Kind: File, Flags: Sparse | Changing, Size: 1<<50 + 12, Extents: []Extent{
			{Length: 1 << 50}, {Ref: ref, Length: 5, ChunkSize: 5}, {Ref: ref, Length: 7, Level: 2},
		}},
		{Path: "b", Kind: CharDevice, Major: 1, Minor: 300},
		{Path: "c", Kind: FIFO},
	}
}

func encodeLeaf(entries []Entry) []byte {
	var l leafEncoder
	for i := range entries {
		l.add(&entries[i])
	}
	return l.finish()
}

// TestStoredFormatIsFixed holds bytes that every later release must read.
func TestStoredFormatIsFixed(t *testing.T) {
	ref := "01" + strings.Repeat("00", 31) + "02" + strings.Repeat("00", 31)
	golden := strings.NewReplacer(" ", "", "\n", "", "\t", "", "REF", ref).Replace(`014c 08
		01 20 ed03 00 00 00 0000
		00 0162 01 00 ff1f ffffffff0f 00 01 016b 0100 ffffffffffffffffff01 02
		00 01ff 03 00 00 00 00 00 01 fca7d6b907 042e2e2ffe
		02 0163 02 05 00 00 00 00 fdffffffffffffffff01 fda7d6b907 0a0c 01 08 03 00 REF 14 14 09000000000000000000000000000000
		01 0164 02 09 00 00 00 00 0000 090b 02 02 01 17 00000000000000000000000000000000
		02 02612e 02 12 00 00 00 00 0000 0000 00 8c80808080808002 03 00 8080808080808002 01 05 REF 03 07 REF
		01 0162 05 00 00 00 00 00 0000 01 ac02
		01 0163 04 00 00 00 00 00 0000`)
	plain := encodeLeaf(everyKind())
	if got := hex.EncodeToString(plain); got != golden {
		t.Fatalf("got  %s\nwant %s", got, golden)
	}
	if got, err := decodeLeaf(plain, Node{First: "a"}); err != nil || !reflect.DeepEqual(got, everyKind()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	children := []Node{{First: "a", Level: 2, Ref: crypto.Ref{ID: crypto.ID{1}, Key: crypto.Key{2}}}}
	head := Head{[]Source{{"a", "/a", 3, 4}}, children}
	if got := hex.EncodeToString(head.encode()); got != "0148"+"01"+"0161022f610304"+"02"+"01"+"0161"+ref {
		t.Fatalf("got head %s", got)
	}
}

// tree returns folders of small files below top, as a backup would list them.
func tree(top string, folders int) []Entry {
	entries := []Entry{{Path: top, Kind: Folder}}
	for i := range folders {
		entries = append(entries, Entry{Path: fmt.Sprintf("%s/%04d", top, i), Kind: Folder})
		for j := range 40 {
			entries = append(entries, Entry{
				Path: fmt.Sprintf("%s/%04d/%02d-%d.c", top, i, j, i), Kind: File, Flags: Bundled, Size: 9, Fingerprint: Fingerprint(new(refOf(i*40 + j).ID)[:]),
				Extents: []Extent{{Ref: refOf(i), Length: 9, Offset: uint32(9 * j), ChunkSize: 360}},
			})
		}
	}
	return entries
}

func TestLargeListingReadsBackAndSeeks(t *testing.T) {
	s, entries := shelf{}, tree("top", 1500)
	head := s.write(t, entries)
	if head.top[0].Level == 0 {
		t.Fatal("the test needs branches")
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, stride := range []int{1, 50, 5000} {
		cursor := NewReader(s, 0).Cursor(t.Context(), head)
		defer cursor.Close()
		for i := 0; i < len(entries); i += 1 + random.IntN(stride) {
			if got, err := cursor.Find(entries[i].Path); err != nil || !reflect.DeepEqual(got, &entries[i]) {
				t.Fatalf("%q: got %+v, %v", entries[i].Path, got, err)
			}
			if got, err := cursor.Find(entries[i].Path + "/!"); got != nil || err != nil {
				t.Fatalf("found %+v, %v", got, err)
			}
		}
	}
}

func TestSmallChangesAddLittle(t *testing.T) {
	s, entries := shelf{}, tree("top", 1000)
	s.write(t, entries)
	whole := s.bytes()

	entries[20_000].ModTime.Sec++
	s.write(t, entries)
	touched := s.bytes()
	s.write(t, append([]Entry{{Path: "deeper", Kind: Folder}}, tree("deeper/moved", 1000)...))
	if touch, move := touched-whole, s.bytes()-touched; touch > whole/20 || move > whole/20 {
		t.Fatalf("to %d bytes, a touch added %d and a move %d", whole, touch, move)
	}
}

func TestLongPathsAndLargeAttributesStayWithinChunks(t *testing.T) {
	s, name := shelf{}, strings.Repeat("n", 1000)
	entries := []Entry{{Path: name, Kind: Folder}}
	for len(entries) < 32 {
		entries = append(entries, Entry{Path: entries[len(entries)-1].Path + "/" + name, Kind: Folder})
	}
	for i := range 12 {
		entries = append(entries, Entry{
			Path: fmt.Sprintf("%s/%02d", entries[31].Path, i), Kind: File, Attributes: []Attribute{{"a", strings.Repeat("v", MaxAttributeBytes-9)}},
		})
	}
	cursor := NewReader(s, 0).Cursor(t.Context(), s.write(t, entries))
	defer cursor.Close()
	for i := range entries {
		if got, err := cursor.Next(""); err != nil || !reflect.DeepEqual(got, &entries[i]) {
			t.Fatalf("entry %d differs: %v", i, err)
		}
	}
}

func TestExtentsOfAHugeFile(t *testing.T) {
	for _, count := range []int{0, 1, maxInline, maxInline + 1, 20_000} {
		s := shelf{}
		w := ExtentWriter{Store: s.store}
		var want, got []Extent
		for i := range count {
			want = append(want, Extent{Ref: refOf(i), Length: 1000, ChunkSize: 1000})
			if i%7 == 3 {
				want[i] = Extent{Length: 1000}
			}
			must.Pass(t, w.Add(want[i]))
		}
		inline, err := w.Finish()
		must.Pass(t, err)
		must.Pass(t, NewReader(s, 0).Extents(t.Context(), inline, func(offset int64, x Extent) error {
			if x.Level == 0 && offset == int64(len(got))*1000 {
				got = append(got, x)
			}
			return nil
		}))

		if len(inline) > maxInline || !slices.Equal(got, want) {
			t.Fatalf("of %d extents, %d are in the entry and %d came back", count, len(inline), len(got))
		}
	}
}

func TestHostileLeavesAreRefused(t *testing.T) {
	top := Entry{Path: "a", Kind: Folder}
	after := func(entries ...Entry) []byte { return encodeLeaf(append([]Entry{top}, entries...)) }
	named := func(name string) []byte {
		return slices.Concat([]byte{version, typeLeaf, 2}, after()[3:], appendString([]byte{0}, name), after()[3:])
	}
	if _, err := decodeLeaf(named("fine"), Node{First: "a"}); err != nil {
		t.Fatal(err)
	}
	var nested []Entry
	for path := "a/a"; len(nested) < MaxDepth; path += "/a" {
		nested = append(nested, Entry{Path: path, Kind: Folder})
	}
	for fault, plain := range map[string][]byte{
		"dot dot": named(".."), "dot": named("."), "no name": named(""), "slash": named("../x"), "zero byte": named("x\x00"),
		"long name":      named(strings.Repeat("n", MaxName+1)),
		"too deep":       after(nested...),
		"inside a link":  after(Entry{Path: "a/l", Kind: Symlink}, Entry{Path: "a/l/x", Kind: File}),
		"a name twice":   after(Entry{Path: "a/l", Kind: Symlink}, Entry{Path: "a/l", Kind: Folder}),
		"out of order":   after(Entry{Path: "a/y", Kind: File}, Entry{Path: "a/x", Kind: File}),
		"missing bytes":  after(Entry{Path: "a/x", Kind: File, Size: 5}),
		"outside bundle": after(Entry{Path: "a/x", Kind: File, Flags: Bundled, Size: 5, Extents: []Extent{{Ref: refOf(1), Offset: 1, ChunkSize: 5}}}),
		"huge count":     {version, typeLeaf, 0xff, 0xff, 0xff, 0x7f},
		"cut off":        after()[:5],
		"left over":      append(after(), 0),
	} {
		if _, err := decodeLeaf(plain, Node{First: "a"}); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", fault, err)
		}
	}
	if _, err := decodeLeaf(after(Entry{Path: "a/l", Kind: Symlink}), Node{First: "a", Limit: "a/l/x"}); !errors.Is(err, ErrMalformed) {
		t.Errorf("the next leaf starts inside a link: got %v", err)
	}
	if _, err := decodeLeaf([]byte{version + 1}, Node{}); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Errorf("a newer format: got %v", err)
	}
}

func TestHostileBranchesAndListsAreRefused(t *testing.T) {
	for _, firsts := range [][]string{{".."}, {"/etc"}, {"a/b"}, {"a", "a/../../x"}, {"b", "a"}, {"a", "a"}} {
		var head Head
		for _, first := range firsts {
			head.top = append(head.top, Node{First: first, Ref: refOf(1)})
		}
		if _, err := decodeHead(head.encode()); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: got %v", firsts, err)
		}
	}
	list := Extent{Ref: refOf(1), Length: 5, Level: 1}
	if _, err := decodeExtents(appendExtents([]byte{version, typeExtents}, []Extent{list}), list); !errors.Is(err, ErrMalformed) {
		t.Errorf("a list as deep as its parent: got %v", err)
	}
}

func TestWriterRefusesWhatCouldNotBeRead(t *testing.T) {
	w := NewWriter(shelf{}.store, 1)
	if err := w.Add(&Entry{Path: "no/folder", Kind: File}); !errors.Is(err, ErrMalformed) {
		t.Fatalf("got %v", err)
	}
	must.Pass(t, w.Add(&Entry{Path: "file", Kind: File, Size: 1}))
	if _, err := w.Finish(nil); !errors.Is(err, ErrMalformed) {
		t.Fatalf("got %v", err)
	}
}

func outsideItsChunk(x Extent) bool {
	return x.Level == 0 && !x.Zeros() && int64(x.Offset)+x.Length > int64(x.ChunkSize)
}

// FuzzDecode checks that no chunk causes a panic, and that whatever is accepted
// stays below its top and survives being written again.
func FuzzDecode(f *testing.F) {
	children := []Node{{First: "a", Ref: refOf(1)}, {First: "a/b", Ref: refOf(2)}}
	f.Add(encodeLeaf(everyKind()))
	f.Add(appendChildren([]byte{version, typeBranch}, children))
	f.Add((&Head{[]Source{{"a", "/a", 1, 2}}, children}).encode())
	f.Add(appendExtents([]byte{version, typeExtents}, []Extent{{Length: 4}, {Ref: refOf(1), Length: 5, Level: 1}}))
	f.Fuzz(func(t *testing.T, plain []byte) {
		var paths []string
		if head, err := decodeHead(plain); err == nil {
			for _, node := range head.top {
				paths = append(paths, node.First)
			}
		}
		if nodes, err := decodeBranch(plain, Node{First: "a", Level: 1}); err == nil {
			for _, node := range nodes {
				paths = append(paths, node.First)
			}
		}
		if extents, err := decodeExtents(plain, Extent{Length: 9, Level: 2}); err == nil && slices.ContainsFunc(extents, func(x Extent) bool { return x.Level > 1 }) {
			t.Fatal("a list is no shallower than its parent")
		}
		if entries, err := decodeLeaf(plain, Node{First: "a"}); err == nil {
			for _, e := range entries {
				if paths = append(paths, e.Path); slices.ContainsFunc(e.Extents, outsideItsChunk) {
					t.Fatalf("accepted %+v", e)
				}
			}
			if again, err := decodeLeaf(encodeLeaf(entries), Node{First: "a"}); err != nil || !reflect.DeepEqual(again, entries) {
				t.Fatalf("written again, %+v became %+v, %v", entries, again, err)
			}
		}
		if !slices.IsSortedFunc(paths, Compare) || slices.ContainsFunc(paths, func(p string) bool {
			return p == "." || !fs.ValidPath(strings.ToValidUTF8(p, "?"))
		}) {
			t.Fatalf("accepted %q", paths)
		}
	})
}
