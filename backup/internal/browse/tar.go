package browse

import (
	"archive/tar"
	"context"
	"io"
	"strings"
	"time"

	"kith/backup/internal/listing"
)

// WriteTar writes the entry at path, and all inside it, as a tar archive whose
// names start at that entry's name. It stops at the first thing it cannot read.
func (t *Tree) WriteTar(ctx context.Context, w io.Writer, path string) error {
	top, err := t.Stat(ctx, path)
	if err != nil {
		return err
	}
	chosen, err := t.Choose([]string{top.Path}, nil)
	if err != nil {
		return err
	}
	scan := func(ctx context.Context, visit func(*listing.Entry) error) error {
		return t.Scan(ctx, chosen, func(e *listing.Entry) error {
			if listing.Inside(top.Path, e.Path) {
				return nil
			}
			return visit(e)
		}, func(gap *listing.GapError) error { return gap })
	}
	archive := tar.NewWriter(w)
	links := map[listing.LinkGroup]string{} // The first name of each file that has several.
	_, topName := listing.Split(top.Path)
	begin := func(e *listing.Entry) (bool, error) {
		header := tarHeader(e, e.Path[len(top.Path)-len(topName):])
		if e.Is(listing.Linked) {
			if first, ok := links[e.LinkGroup()]; ok {
				header.Typeflag = tar.TypeLink
				header.Linkname = first
				header.Size = 0
			} else {
				links[e.LinkGroup()] = header.Name
			}
		}
		return header.Size > 0, archive.WriteHeader(header)
	}
	err = t.stream(ctx, scan, begin, func(b []byte) error {
		_, err := archive.Write(b)
		return err
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

var tarTypes = [...]byte{
	listing.Folder: tar.TypeDir, listing.File: tar.TypeReg, listing.Symlink: tar.TypeSymlink,
	listing.FIFO: tar.TypeFifo, listing.CharDevice: tar.TypeChar, listing.BlockDevice: tar.TypeBlock,
}

// attributeEscapes are GNU tar's, since a PAX key ends at the first "=".
var attributeEscapes = strings.NewReplacer("%", "%25", "=", "%3D")

func tarHeader(e *listing.Entry, name string) *tar.Header {
	header := &tar.Header{
		Format: tar.FormatPAX, Typeflag: tarTypes[e.Kind], Name: name, Linkname: e.Target, Size: e.Size,
		Mode: int64(e.Mode), Uid: int(e.UID), Gid: int(e.GID), ModTime: time.Unix(e.ModTime.Sec, int64(e.ModTime.Nsec)),
		Devmajor: int64(e.Major), Devminor: int64(e.Minor), PAXRecords: map[string]string{},
	}
	if e.Kind == listing.Folder {
		header.Name += "/"
	}
	for _, a := range e.Attributes {
		header.PAXRecords["SCHILY.xattr."+attributeEscapes.Replace(a.Name)] = a.Value
	}
	return header
}
