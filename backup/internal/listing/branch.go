package listing

import (
	"strings"

	"kith/crypto"
)

// A Node is a leaf (level 0) or a branch, as its parent describes it.
type Node struct {
	Ref   crypto.Ref
	Level uint8
	First string // the path of its first entry
	Limit string // the path that follows its last entry, or "" at the end
}

func appendChildren(b []byte, children []Node) []byte {
	b = appendNumbers(b, uint64(len(children)))
	for _, child := range children {
		b = appendRef(appendString(b, child.First), child.Ref)
	}
	return b
}

func (f *fields) children(level uint8, limit string) []Node {
	var children []Node
	for n := f.count(maxItems); n > 0 && f.err == nil; n-- {
		child := Node{Level: level, First: f.string(MaxPath), Ref: f.ref(), Limit: limit}
		f.require(validPath(child.First), "a path is not allowed")
		f.require(limit == "" || Compare(child.First, limit) < 0, "a child lies beyond its branch")
		if len(children) > 0 {
			previous := &children[len(children)-1]
			f.require(Compare(previous.First, child.First) < 0, "children are out of order")
			previous.Limit = child.First
		}
		children = append(children, child)
	}
	return children
}

func decodeBranch(plain []byte, at Node) ([]Node, error) {
	f := openFields(plain, typeBranch)
	children := f.children(at.Level-1, at.Limit)
	f.require(len(children) > 0 && children[0].First == at.First, "a branch starts in the wrong place")
	return children, f.end()
}

// A Source is one of the paths that were backed up.
type Source struct {
	Path         string // in the snapshot
	Origin       string // on the machine that saved it; "" for a stream
	Files, Bytes int64
}

// A Head is the chunk from which a snapshot's tree opens.
type Head struct {
	Sources []Source
	top     []Node
}

// maxSources is the most sources in one snapshot.
const maxSources = 1 << 16

func (h *Head) encode() []byte {
	b := appendNumbers([]byte{version, typeHead}, uint64(len(h.Sources)))
	for _, s := range h.Sources {
		b = appendNumbers(appendString(appendString(b, s.Path), s.Origin), uint64(s.Files), uint64(s.Bytes))
	}
	var level uint8
	if len(h.top) > 0 {
		level = h.top[0].Level
	}
	return appendChildren(appendNumbers(b, uint64(level)), h.top)
}

func decodeHead(plain []byte) (*Head, error) {
	f, h := openFields(plain, typeHead), &Head{}
	for n := f.count(maxSources); n > 0 && f.err == nil; n-- {
		s := Source{Path: f.string(MaxPath), Origin: f.string(MaxPath), Files: f.size(), Bytes: f.size()}
		f.require(validPath(s.Path), "a source's path is not allowed")
		h.Sources = append(h.Sources, s)
	}
	h.top = f.children(uint8(f.number(maxLevel)), "")
	f.require(len(h.top) == 0 || !strings.Contains(h.top[0].First, "/"), "the first entry is not at the top")
	return h, f.end()
}
