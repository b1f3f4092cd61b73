//go:build crash

package crashdisk

import (
	"path"
	"syscall"
)

var topFolder = &inode{id: 1, mode: syscall.S_IFDIR | 0o700}

func (i *inode) isFolder() bool { return i.mode&syscall.S_IFMT == syscall.S_IFDIR }

// A node is an inode as it is now.
type node struct {
	*inode
	path        string // Its latest.
	permissions uint32
	links       uint32
	size        int64
	content     []change // Writes and truncations.
	entries     map[string]*node
}

// A tree is what a history has led to.
type tree struct {
	history history
	nodes   map[uint64]*node
}

func replay(h history) *tree {
	t := &tree{history: make(history, 0, len(h)), nodes: map[uint64]*node{}}
	for _, c := range h {
		t.apply(c)
	}
	return t
}

func (t *tree) top() *node { return t.node(topFolder) }

func (t *tree) node(i *inode) *node {
	n := t.nodes[i.id]
	if n == nil {
		n = &node{inode: i, permissions: i.mode &^ syscall.S_IFMT}
		if t.nodes[i.id] = n; i.isFolder() {
			n.entries = map[string]*node{}
		}
	}
	return n
}

func (t *tree) apply(c change) {
	t.history = append(t.history, c)
	n := t.node(c.node)
	switch c.action {
	case naming:
		t.vacate(c.from)
		if t.vacate(c.to); c.to.folder != nil {
			folder := t.node(c.to.folder)
			folder.entries[c.to.name] = n
			n.path, n.links = path.Join(folder.path, c.to.name), n.links+1
		}
	case writing:
		n.content, n.size = append(n.content, c), max(n.size, c.offset+int64(len(c.data)))
	case truncating:
		n.content, n.size = append(n.content, c), c.offset
	case syncing, failedSync:
	}
}

func (t *tree) vacate(p place) {
	if p.folder == nil {
		return
	}
	if entries := t.node(p.folder).entries; entries[p.name] != nil {
		entries[p.name].links--
		delete(entries, p.name)
	}
}

// read fills as much of b as the file has from offset on.
func (n *node) read(b []byte, offset int64) []byte {
	b = b[:max(0, min(int64(len(b)), n.size-offset))]
	clear(b)
	for _, c := range n.content {
		into := b[min(max(c.offset-offset, 0), int64(len(b))):]
		if c.action == truncating {
			clear(into)
		} else {
			copy(into, c.data[min(max(offset-c.offset, 0), int64(len(c.data))):])
		}
	}
	return b
}
