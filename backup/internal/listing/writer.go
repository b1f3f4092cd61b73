package listing

import (
	"errors"
	"fmt"

	"kith/crypto"
)

// A Store seals and keeps one listing chunk. It must not hold on to plain.
type Store func(plain []byte) (crypto.Ref, error)

const (
	minRun       = 32  // entries or children before a name may end their chunk
	leafSpread   = 256 // one name in so many ends a leaf
	branchSpread = 64
	fullChunk    = 64 << 10 // bytes at which a chunk ends whatever the names
)

// A Writer turns entries, given in walk order, into a listing. Chunks end after
// certain names, so a change disturbs only the chunks on the way to its entry.
type Writer struct {
	store    Store
	seed     uint64
	leaf     leafEncoder
	previous Entry
	levels   []branchRun
}

type branchRun struct {
	children []Node
	bytes    int
}

// NewWriter returns a writer. The seed should be a secret of the owner's, so
// that the sizes of chunks say nothing about the names in them.
func NewWriter(store Store, seed uint64) *Writer {
	return &Writer{store: store, seed: seed, previous: Entry{Kind: Folder}}
}

// Add appends an entry. It refuses one that would make the listing unreadable.
func (w *Writer) Add(e *Entry) error {
	if !mayFollow(&w.previous, e.Path) {
		return fmt.Errorf("%w: %q cannot follow %q", ErrMalformed, e.Path, w.previous.Path)
	}
	w.previous.Path, w.previous.Kind = e.Path, e.Kind
	w.leaf.add(e)
	if n := w.leaf.count; n == maxItems || len(w.leaf.body) >= fullChunk || n >= minRun && w.hash(e.Path, 0)%leafSpread == 0 {
		return w.flushLeaf()
	}
	return nil
}

// hash is FNV-1a of the last name alone, which a move leaves as it is.
func (w *Writer) hash(path string, level int) uint64 {
	_, name := Split(path)
	h := w.seed + uint64(level)
	for i := range len(name) {
		h = (h ^ uint64(name[i])) * 0x100000001b3
	}
	return (h ^ h>>32) * 0x9e3779b97f4a7c15 >> 32
}

func (w *Writer) flushLeaf() error {
	node := Node{First: w.leaf.first}
	plain := w.leaf.finish()
	// A snapshot that cannot be read back must fail now, while the files still exist.
	if _, err := decodeLeaf(plain, node); err != nil {
		return fmt.Errorf("listing from %q on: %w", node.First, err)
	}
	return w.addNode(node, plain)
}

func (w *Writer) addNode(node Node, plain []byte) (err error) {
	if node.Ref, err = w.store(plain); err != nil {
		return err
	}
	level := int(node.Level)
	if level == len(w.levels) {
		w.levels = append(w.levels, branchRun{})
	}
	run := &w.levels[level]
	run.children = append(run.children, node)
	run.bytes += len(node.First) + 64
	if n := len(run.children); n > 1 && run.bytes >= fullChunk || n >= minRun && w.hash(node.First, level+1)%branchSpread == 0 {
		return w.flushBranch(level)
	}
	return nil
}

func (w *Writer) flushBranch(level int) error {
	children := w.levels[level].children
	w.levels[level] = branchRun{}
	return w.addNode(Node{First: children[0].First, Level: uint8(level + 1)}, appendChildren([]byte{version, typeBranch}, children))
}

// Finish stores what is left and then the head, whose reference it returns.
func (w *Writer) Finish(sources []Source) (crypto.Ref, error) {
	if w.leaf.count > 0 {
		if err := w.flushLeaf(); err != nil {
			return crypto.Ref{}, err
		}
	}
	head := Head{Sources: sources}
	for level := 0; level < len(w.levels); level++ { //nolint:intrange // A flush may add a level.
		if children := w.levels[level].children; level == len(w.levels)-1 {
			head.top = children
		} else if len(children) > 0 {
			if err := w.flushBranch(level); err != nil {
				return crypto.Ref{}, err
			}
		}
	}
	plain := head.encode()
	if len(plain) > crypto.MaxPlain || len(sources) > maxSources {
		return crypto.Ref{}, errors.New("too many sources for one snapshot: back up the folder that holds them")
	}
	if _, err := decodeHead(plain); err != nil {
		return crypto.Ref{}, err
	}
	return w.store(plain)
}
