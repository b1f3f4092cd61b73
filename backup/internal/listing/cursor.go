package listing

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"kith/crypto"
)

// maxAhead is the most leaves that a cursor fetches before it needs them.
const maxAhead = 64

// maxDecoded of those are also decoded, which makes them many times larger.
const maxDecoded = 4

// A GapError says which entries are missing because a node could not be read.
// The cursor that returned it has moved past them and can go on.
type GapError struct {
	Node Node
	Err  error
}

func (g *GapError) Error() string {
	until := "the end"
	if g.Node.Limit != "" {
		until = fmt.Sprintf("just before %q", g.Node.Limit)
	}
	return fmt.Sprintf("cannot read the listing from %q to %s: %v", g.Node.First, until, g.Err)
}

func (g *GapError) Unwrap() error { return g.Err }

// A Cursor moves forward through a listing. It fetches only the nodes that it
// enters, and more and more leaves ahead for as long as it skips none.
type Cursor struct {
	ctx    context.Context
	cancel context.CancelFunc
	reader *Reader

	// What remains is entries, then nodes from last to first.
	entries []Entry
	nodes   []pendingNode
	from    string // entries before this path are passed over

	streak   int // leaves entered since the last skip
	fetching sync.WaitGroup
}

type pendingNode struct {
	Node
	early chan fetched // nil unless the node is being fetched ahead
	// decoding says that early gives the leaf's entries too.
	decoding bool
}

type fetched struct {
	plain   []byte
	entries []Entry // of a leaf that was decoded ahead
	err     error
}

// Cursor returns a cursor at the first entry. The caller must close it.
func (r *Reader) Cursor(ctx context.Context, head *Head) *Cursor {
	c := &Cursor{reader: r}
	c.ctx, c.cancel = context.WithCancel(ctx)
	c.push(head.top)
	return c
}

// Close stops fetching ahead.
func (c *Cursor) Close() {
	c.cancel()
	c.fetching.Wait()
}

func (c *Cursor) push(nodes []Node) {
	for _, node := range slices.Backward(nodes) {
		c.nodes = append(c.nodes, pendingNode{Node: node})
	}
}

// SkipTo passes over all entries before path. It fetches nothing.
func (c *Cursor) SkipTo(path string) {
	if Compare(path, c.from) > 0 {
		c.from = path
		c.trim()
	}
}

func (c *Cursor) trim() {
	for len(c.entries) > 0 && Compare(c.entries[0].Path, c.from) < 0 {
		c.entries = c.entries[1:]
	}
	for node, ok := c.Node(); ok && node.Limit != "" && Compare(node.Limit, c.from) <= 0; node, ok = c.Node() {
		c.SkipNode()
	}
}

// Node returns the node that comes next, if the cursor is between two leaves.
func (c *Cursor) Node() (Node, bool) {
	if len(c.entries) > 0 || len(c.nodes) == 0 {
		return Node{}, false
	}
	return c.nodes[len(c.nodes)-1].Node, true
}

// SkipNode passes over the node that Node returned.
func (c *Cursor) SkipNode() {
	c.pop()
	c.streak = 0
}

func (c *Cursor) pop() pendingNode {
	last := len(c.nodes) - 1
	node := c.nodes[last]
	c.nodes[last] = pendingNode{}
	c.nodes = c.nodes[:last]
	return node
}

// Enter replaces the node that Node returned with what it holds.
func (c *Cursor) Enter() error {
	node := c.pop()
	if node.Level == 0 {
		c.fetchAhead()
	}
	var got fetched
	if node.early != nil {
		got = <-node.early
	} else {
		got = c.fetch(node.Ref)
	}
	if node.decoding {
		c.entries = got.entries
	} else if got.err == nil {
		got.err = c.decode(got.plain, node.Node)
	}
	if err := c.ctx.Err(); err != nil {
		return err
	}
	if got.err != nil {
		return &GapError{node.Node, got.err}
	}
	c.trim()
	return nil
}

func (c *Cursor) decode(plain []byte, node Node) (err error) {
	if node.Level == 0 {
		c.entries, err = decodeLeaf(plain, node)
		return err
	}
	children, err := decodeBranch(plain, node)
	if err == nil {
		c.push(children)
	}
	return err
}

func (c *Cursor) fetch(ref crypto.Ref) fetched {
	plain, err := c.reader.Plaintext(c.ctx, ref)
	return fetched{plain: plain, err: err}
}

func (c *Cursor) fetchAhead() {
	ahead := min(c.streak*c.streak, maxAhead, len(c.nodes))
	c.streak = min(c.streak+1, maxAhead)
	for i := len(c.nodes) - ahead; i < len(c.nodes); i++ {
		if node := &c.nodes[i]; node.early == nil {
			early, ref := make(chan fetched, 1), node.Ref
			node.early = early
			c.fetching.Go(func() { early <- c.fetch(ref) })
		}
	}
	for i := len(c.nodes) - min(ahead, maxDecoded); i < len(c.nodes); i++ {
		if node := &c.nodes[i]; node.Level == 0 && !node.decoding {
			c.decodeAhead(node)
		}
	}
}

// decodeAhead has another core decode a leaf that is being fetched.
func (c *Cursor) decodeAhead(node *pendingNode) {
	leaf := node.Node
	fetching := node.early
	decoded := make(chan fetched, 1)
	node.early = decoded
	node.decoding = true
	c.fetching.Go(func() {
		got := <-fetching
		if got.err == nil {
			got.entries, got.err = decodeLeaf(got.plain, leaf)
		}
		decoded <- got
	})
}

// Position returns a path that the next entry does not come before, without
// fetching. It reports false at the end.
func (c *Cursor) Position() (string, bool) {
	if len(c.entries) > 0 {
		return c.entries[0].Path, true
	}
	node, ok := c.Node()
	return node.First, ok
}

// Next returns the next entry, or nil at the end. Only entries before limit
// count, unless limit is "". The entry stays valid, and is the caller's.
func (c *Cursor) Next(limit string) (*Entry, error) {
	for {
		if at, ok := c.Position(); !ok || limit != "" && Compare(at, limit) >= 0 {
			return nil, nil
		}
		if len(c.entries) > 0 {
			e := &c.entries[0]
			c.entries = c.entries[1:]
			return e, nil
		}
		if err := c.Enter(); err != nil {
			return nil, err
		}
	}
}

// Find moves to path and returns its entry, or nil if there is none.
func (c *Cursor) Find(path string) (*Entry, error) {
	c.SkipTo(path)
	// No name is empty, so only path itself lies before this limit.
	return c.Next(path + "/")
}
