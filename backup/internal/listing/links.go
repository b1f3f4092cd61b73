package listing

import (
	"encoding/binary"

	"kith/crypto"
)

// A LinkGroup is what hard links have in common. Content is part of it, so that
// no file system's habit of reusing inodes can join two different files.
type LinkGroup struct {
	volume, inode uint64
	size          int64
	modTime       Time
	fingerprint   Fingerprint
}

// LinkGroup returns the group of a file that has the flag Linked.
func (e *Entry) LinkGroup() LinkGroup {
	group := LinkGroup{e.Volume, e.Inode, e.Size, e.ModTime, e.Fingerprint}
	if !e.Is(Bundled) {
		var keys []byte
		for _, x := range e.Extents {
			keys = binary.AppendVarint(append(keys, x.Ref.Key[:]...), x.Length)
		}
		hash := crypto.Hash(keys)
		group.fingerprint = Fingerprint(hash[:])
	}
	return group
}
