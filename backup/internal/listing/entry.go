// Package listing reads and writes the stored form of a snapshot's tree.
//
// The entries of all folders form one sequence in walk order. It is cut into
// leaves where the names say so, and branches index the leaves by path, so the
// whole is a Merkle search tree of bounded chunks. Small folders share a leaf
// and a huge one spans many. docs/internals/snapshots.md gives the bytes.
package listing

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"kith/crypto"
)

// The limits of the format. A reader refuses whatever exceeds them.
const (
	// MaxName is the most bytes in one name.
	MaxName = 1024
	// MaxPath is the most bytes in a path or a link target.
	MaxPath = 32 << 10
	// MaxDepth is the most names in a path.
	MaxDepth = 1024
	// MaxAttributeBytes bounds the sum of Attribute.Size over one entry.
	MaxAttributeBytes = 1 << 20

	maxItems = 2048 // entries, children or extents in one chunk
	maxLevel = 32   // of a branch or an extent list
)

// A Kind is the type of an entry.
type Kind uint8

// The kinds of entry. Other, which includes sockets, is never stored.
const (
	Other Kind = iota
	Folder
	File
	Symlink
	FIFO
	CharDevice
	BlockDevice
)

// Flags are facts about an entry.
type Flags uint8

const (
	// Bundled files have a fingerprint and one extent, which lies in a bundle.
	Bundled Flags = 1 << iota
	// Sparse files had holes.
	Sparse
	// Linked files had several names. Volume and Inode tell which belong together.
	Linked
	// Unshared files are sealed under the owner's secret.
	Unshared
	// Changing files did not hold still while they were read.
	Changing
	// Implied folders only keep sources apart, and have no metadata of their own.
	Implied

	knownFlags = 1<<iota - 1
)

// A Time counts from 1970 and, unlike nanoseconds in an int64, holds any file time.
type Time struct {
	Sec  int64
	Nsec uint32
}

// An Attribute is an extended attribute.
type Attribute struct{ Name, Value string }

// Size is what the attribute counts towards MaxAttributeBytes.
func (a Attribute) Size() int { return len(a.Name) + len(a.Value) + 8 }

// A Fingerprint identifies a small file's content to its owner.
type Fingerprint [16]byte

// An Entry is one file, folder, link, FIFO or device.
type Entry struct {
	Path       string // names joined by "/"; bytes, not necessarily UTF-8
	Kind       Kind
	Flags      Flags
	Mode       uint32 // the low 12 bits of a Unix mode
	UID, GID   uint32
	ModTime    Time
	Attributes []Attribute // sorted by name

	// Files only. Volume is stored only if the file is Linked.
	Size          int64
	ChangeTime    Time
	Volume, Inode uint64
	Fingerprint   Fingerprint
	Extents       []Extent

	Target       string // of a symlink
	Major, Minor uint32 // of a device
}

// Is reports whether the entry has the flag.
func (e *Entry) Is(flag Flags) bool { return e.Flags&flag != 0 }

// SameContent reports whether two entries are known to hold the same. Equal
// files that were sealed under different secrets count as different.
func (e *Entry) SameContent(other *Entry) bool {
	if e.Is(Bundled) && other.Is(Bundled) && e.Fingerprint == other.Fingerprint {
		return true
	}
	return e.Kind == other.Kind && e.Target == other.Target && e.Major == other.Major && e.Minor == other.Minor &&
		slices.Equal(e.Extents, other.Extents)
}

// An Extent is a run of a file's bytes: zeros if Ref is zero, a part of a data
// chunk if Level is 0, and otherwise a listing chunk of further extents.
type Extent struct {
	Ref       crypto.Ref
	Length    int64  // bytes of the file
	Offset    uint32 // in the data chunk's plaintext
	ChunkSize uint32 // of the data chunk's plaintext
	Level     uint8
}

// Zeros reports whether the extent is a run of zero bytes, which needs no chunk.
func (x Extent) Zeros() bool { return x.Ref == crypto.Ref{} }

// Compare orders paths as a walk meets them: a folder, all that is inside it,
// then the next name.
func Compare(a, b string) int {
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == b[i]:
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		default:
			return cmp.Compare(a[i], b[i])
		}
	}
	return cmp.Compare(len(a), len(b))
}

// After returns the lowest bound that comes after path and all that is inside it.
func After(path string) string { return path + "\x00" }

// Inside reports whether path lies below folder. Every path lies below "".
func Inside(path, folder string) bool {
	return folder == "" || len(path) > len(folder) && path[len(folder)] == '/' && path[:len(folder)] == folder
}

// Split returns a path's folder, which is "" at the top, and its last name.
func Split(path string) (folder, name string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

// Join reverses Split.
func Join(folder, name string) string {
	if folder == "" {
		return name
	}
	return folder + "/" + name
}

// Fits reports whether a path is within the limits of length and depth.
func Fits(path string) bool {
	_, name := Split(path)
	return len(name) <= MaxName && len(path) <= MaxPath && (len(path) < MaxDepth || strings.Count(path, "/") < MaxDepth)
}

func validName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxName &&
		strings.IndexByte(name, '/') < 0 && strings.IndexByte(name, 0) < 0
}

func validPath(path string) bool {
	for name := range strings.SplitSeq(path, "/") {
		if !validName(name) {
			return false
		}
	}
	return Fits(path)
}

// mayFollow reports whether next can come straight after e in a walk. It keeps
// names unique and keeps everything but folders from having entries inside.
func mayFollow(e *Entry, next string) bool {
	folder, _ := Split(next)
	if folder == e.Path {
		return e.Kind == Folder
	}
	return Inside(e.Path, folder) && Compare(e.Path, next) < 0
}

// Clean returns a path without slashes at either end. The top of the snapshot is "".
func Clean(p string) string { return path.Clean("/" + p)[1:] }
