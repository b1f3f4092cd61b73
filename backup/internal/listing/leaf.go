package listing

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"kith/crypto"
)

// leafState is what a leaf's entries are written relative to. Nothing in a leaf
// depends on the folders above it, so a moved folder keeps its inner leaves.
type leafState struct {
	modTime, changeTime Time
	inode               uint64
	bundles             []Extent // the latest extent in each bundle named so far
}

type leafEncoder struct {
	leafState
	first, last string
	count       int
	body        []byte
}

func (l *leafEncoder) add(e *Entry) {
	_, name := Split(e.Path)
	b := l.body
	if l.count == 0 {
		l.first = e.Path
	} else {
		up := strings.Count(l.last, "/") + 1 - strings.Count(e.Path, "/")
		b = appendString(appendNumbers(b, uint64(up)), name)
	}
	b = appendNumbers(b, uint64(e.Kind), uint64(e.Flags), uint64(e.Mode), uint64(e.UID), uint64(e.GID), uint64(len(e.Attributes)))
	for _, a := range e.Attributes {
		b = appendString(appendString(b, a.Name), a.Value)
	}
	b = appendTime(b, e.ModTime, l.modTime)
	switch e.Kind {
	case File:
		b = l.appendFile(b, e)
	case Symlink:
		b = appendString(b, e.Target)
	case CharDevice, BlockDevice:
		b = appendNumbers(b, uint64(e.Major), uint64(e.Minor))
	}
	l.body = b
	l.last = e.Path
	l.modTime = e.ModTime
	l.count++
}

func (l *leafEncoder) appendFile(b []byte, e *Entry) []byte {
	b = binary.AppendVarint(appendTime(b, e.ChangeTime, l.changeTime), int64(e.Inode-l.inode))
	l.changeTime, l.inode = e.ChangeTime, e.Inode
	if e.Is(Linked) {
		b = appendNumbers(b, e.Volume)
	}
	if !e.Is(Bundled) {
		return appendExtents(appendNumbers(b, uint64(e.Size)), e.Extents)
	}
	x := e.Extents[0]
	i := slices.IndexFunc(l.bundles, func(known Extent) bool { return known.Ref == x.Ref && known.ChunkSize == x.ChunkSize })
	b = appendNumbers(b, uint64(e.Size), uint64(i+1))
	if i < 0 {
		b = appendNumbers(appendRef(b, x.Ref), uint64(x.ChunkSize))
		i = len(l.bundles)
		l.bundles = append(l.bundles, Extent{})
	}
	b = binary.AppendVarint(b, int64(x.Offset)-int64(l.bundles[i].Offset)-l.bundles[i].Length)
	l.bundles[i] = x
	return append(b, e.Fingerprint[:]...)
}

// finish returns the leaf's plaintext and starts the next leaf.
func (l *leafEncoder) finish() []byte {
	plain := append(appendNumbers([]byte{version, typeLeaf}, uint64(l.count)), l.body...)
	*l = leafEncoder{body: l.body[:0], leafState: leafState{bundles: l.bundles[:0]}}
	return plain
}

type leafDecoder struct {
	*fields
	leafState
	extents []Extent // backs the one extent of each bundled file
}

// decodeLeaf parses a leaf and checks that it fills exactly the place in the
// walk that its parent gives it.
func decodeLeaf(plain []byte, at Node) ([]Entry, error) {
	d := leafDecoder{fields: openFields(plain, typeLeaf)}
	entries := make([]Entry, d.count(maxItems))
	d.require(len(entries) > 0, "a leaf is empty")
	d.extents = make([]Extent, 0, len(entries))
	for i := 0; i < len(entries) && d.err == nil; i++ {
		entries[i].Path = at.First
		if i > 0 {
			entries[i].Path = d.path(&entries[i-1])
		}
		d.entry(&entries[i])
	}
	if d.err == nil && at.Limit != "" {
		d.require(mayFollow(&entries[len(entries)-1], at.Limit), "leaves are out of order")
	}
	if err := d.end(); err != nil {
		return nil, err
	}
	return entries, nil
}

func (d *leafDecoder) path(previous *Entry) string {
	folder := previous.Path
	for range d.number(MaxDepth) {
		d.require(folder != "", "an entry lies above the top")
		folder, _ = Split(folder)
	}
	name := d.string(MaxName)
	path := Join(folder, name)
	d.require(validName(name) && Fits(path), "a name is not allowed")
	d.require(mayFollow(previous, path), "entries are out of order")
	return path
}

func (d *leafDecoder) entry(e *Entry) {
	e.Kind = Kind(d.number(uint64(BlockDevice)))
	e.Flags = Flags(d.number(knownFlags))
	d.require(e.Kind != Other, "an entry has no kind")
	d.require(e.Flags == 0 || e.Kind == File && !e.Is(Implied) || e.Kind == Folder && e.Flags == Implied, "flags do not suit their entry")
	e.Mode = uint32(d.number(0o7777))
	e.UID = d.uint32()
	e.GID = d.uint32()
	total := 0
	for n := d.count(MaxAttributeBytes); n > 0 && d.err == nil; n-- {
		a := Attribute{d.string(MaxName), d.string(MaxAttributeBytes)}
		total += a.Size()
		d.require(total <= MaxAttributeBytes, "attributes are too large")
		e.Attributes = append(e.Attributes, a)
	}
	e.ModTime = d.time(d.modTime)
	d.modTime = e.ModTime
	switch e.Kind {
	case File:
		d.file(e)
	case Symlink:
		e.Target = d.string(MaxPath)
	case CharDevice, BlockDevice:
		e.Major, e.Minor = d.uint32(), d.uint32()
	}
}

func (d *leafDecoder) file(e *Entry) {
	e.ChangeTime = d.time(d.changeTime)
	e.Inode = d.inode + uint64(d.signed())
	d.changeTime, d.inode = e.ChangeTime, e.Inode
	if e.Is(Linked) {
		e.Volume = d.number(math.MaxUint64)
	}
	e.Size = d.size()
	if !e.Is(Bundled) {
		e.Extents = d.fields.extents(e.Size, maxLevel+1)
		return
	}
	i := int(d.number(uint64(len(d.bundles)))) - 1
	if i < 0 {
		i = len(d.bundles)
		d.bundles = append(d.bundles, Extent{Ref: d.ref(), ChunkSize: uint32(d.number(crypto.MaxPlain))})
	}
	x := &d.bundles[i]
	offset, size := int64(x.Offset)+x.Length+d.signed(), int64(x.ChunkSize)
	d.require(e.Size > 0 && offset >= 0 && offset <= size && e.Size <= size-offset, "a file lies outside its bundle")
	x.Offset, x.Length = uint32(offset), e.Size
	d.extents = append(d.extents, *x)
	e.Extents = slices.Clip(d.extents[len(d.extents)-1:])
	e.Fingerprint = Fingerprint(d.take(len(e.Fingerprint)))
}
