// Package disk is what saving and restoring need of each operating system.
//
// All work is relative to an open Folder and never follows a symbolic link, so
// it stays inside the tree where it began. Errors carry no path: the caller
// knows best how to name the entry.
package disk

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"kith/backup/internal/listing"
)

// An Identity tells one file or folder on this machine from all others.
type Identity struct{ Volume, Inode uint64 }

// IdentityOf returns the identity of what an entry describes.
func IdentityOf(e *listing.Entry) Identity { return Identity{e.Volume, e.Inode} }

// Names returns the names in the folder, sorted, as far as they could be read.
// Only one call of Names or SomeNames is allowed on an open folder.
func (d *Folder) Names() ([]string, error) {
	var all []string
	err := d.SomeNames(func(names []string) error {
		all = append(all, names...)
		return nil
	})
	slices.Sort(all)
	return slices.Compact(all), err
}

// SomeNames passes on the names in the folder a few at a time, in no order.
func (d *Folder) SomeNames(use func([]string) error) error {
	file, err := d.openNames()
	if err != nil {
		return err
	}
	defer file.Close()
	for err == nil {
		var names []string
		names, err = file.Readdirnames(4096)
		if err := use(names); err != nil {
			return err
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// LostMetadata is a set of the kinds of metadata that could not be set.
type LostMetadata uint8

// The kinds of metadata.
const (
	Owner LostMetadata = 1 << iota
	Attributes
	Mode
	Times
)

// errLargeAttributes means that some extended attributes were left out.
var errLargeAttributes = errors.New("extended attributes beyond 1 MiB are left out")

// fitAttributes sorts attributes, and drops the largest until the rest fit a listing.
func fitAttributes(attributes []listing.Attribute) (_ []listing.Attribute, err error) {
	slices.SortStableFunc(attributes, func(a, b listing.Attribute) int { return a.Size() - b.Size() })
	total := 0
	for i, a := range attributes {
		total += a.Size()
		if total > listing.MaxAttributeBytes {
			attributes = attributes[:i]
			err = errLargeAttributes
			break
		}
	}
	slices.SortFunc(attributes, func(a, b listing.Attribute) int { return strings.Compare(a.Name, b.Name) })
	return attributes, err
}

// Within returns the names that lead from folder to path, if path is the folder
// or lies inside it. Both are absolute paths of this machine.
func Within(path, folder string) (string, bool) {
	rest, err := filepath.Rel(folder, path)
	rest = filepath.ToSlash(rest)
	if err != nil || rest == ".." || strings.HasPrefix(rest, "../") {
		return "", false
	}
	return rest, true
}

// CurrentUser returns zeros on Windows, as files there do.
func CurrentUser() (uid, gid uint32) {
	return uint32(max(os.Geteuid(), 0)), uint32(max(os.Getegid(), 0))
}

var zeroBlock [4096]byte

// AllZero reports whether bytes are what a hole reads as.
func AllZero(b []byte) bool {
	for len(b) > 0 {
		n := min(len(b), len(zeroBlock))
		if !bytes.Equal(b[:n], zeroBlock[:n]) {
			return false
		}
		b = b[n:]
	}
	return true
}

// UnfinishedMode is the mode of a folder that is still being restored. It keeps
// other users out, and tells a rerun that the folder is one of its own.
const UnfinishedMode = 0o1700
